"""Names, times and quantities as a site's operators read them. Everything returned is plain text."""

import math
import re
from collections.abc import Sequence
from datetime import datetime

from cwstwin.app.site.model import Site
from cwstwin.live.analysis.results import Range

_LB_PER_KG = 2.2046226218
_US = {
    "kg": ("lb", _LB_PER_KG, 0.0),
    "m": ("ft", 1 / 0.3048, 0.0),
    "L/s": ("gpm", 15.850323, 0.0),
    "°C": ("°F", 1.8, 32.0),
}
_PSI_PER_KPA = 0.1450377
_UTC_TIME = re.compile(r"\b2\d{3}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z")
_KPA = re.compile(r"\b(\d{1,4}(?:\.\d+)?) kPa")
_NAMED = re.compile(r"\b([Hh]ydrant|[Vv]alve|[Ss]ensor) (\S+?)(?=[.,:;]?(?:\s|$))")
_PARAMETERS = {"ph": "pH", "toc": "Organic carbon"}


def figure(value: float, digits: int = 3) -> str:
    """Significant digits, with thousands separated and no exponent."""
    rounded = float(f"{value:.{digits}g}")
    if abs(rounded) < 1e-6:
        return "0"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(rounded))))
    text = f"{rounded:,.{decimals}f}"
    return (text.rstrip("0").rstrip(".") if decimals else text).replace("-", "−")


def percent(share: float) -> str:
    """Never rounded to none or to all."""
    if 0 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 else f"{round(share * 100)}%".replace("-", "−")


def people(count: float) -> str:
    return figure(round(count), 2)


def span(seconds: float) -> str:
    if seconds < 60:
        return f"{max(seconds, 0):.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours >= 72:
        return f"{hours // 24} days"
    return " ".join(part for part in (f"{hours} h" if hours else "", f"{minutes} min" if minutes else "") if part)


def listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Wording:
    def __init__(self, site: Site) -> None:
        self._site, self.zone = site, site.zone

    def sensor(self, node: str) -> str:
        return self._site.sensor(node).name or f"Sensor {node}"

    def hydrant(self, node: str) -> str:
        return self._site.hydrants.get(node) or f"Hydrant {node}"

    def valve(self, link: str) -> str:
        return self._site.valves.get(link) or f"Valve {link}"

    def hydrant_option(self, node: str) -> str:
        """For a list to choose from, where two may share a local name."""
        return self.hydrant(node) + (f" (node {node})" if self._site.hydrants.get(node) else "")

    def valve_option(self, link: str) -> str:
        return self.valve(link) + (f" (link {link})" if self._site.valves.get(link) else "")

    def place(self, node: str) -> str:
        name = self._site.hydrants.get(node) or self._site.sensor(node).name
        return f"{name} (node {node})" if name else f"Node {node}"

    @staticmethod
    def parameter(name: str) -> str:
        return _PARAMETERS.get(name) or name.replace("_", " ").capitalize()

    @staticmethod
    def basis(basis: str) -> str:
        return "Live advice" if basis == "live" else "Playbook"

    def local(self, moment: float | datetime) -> datetime:
        return (
            moment.astimezone(self.zone) if isinstance(moment, datetime) else datetime.fromtimestamp(moment, self.zone)
        )

    def clock(self, moment: float | datetime, now_s: float | None = None) -> str:
        """With the day, if that is not the day of `now_s`, and with the zone in the hour that comes twice."""
        local = self.local(moment)
        zone = f" {local:%Z}" if local.utcoffset() != local.replace(fold=1 - local.fold).utcoffset() else ""
        days = 0 if now_s is None else abs((local.date() - self.local(now_s).date()).days)
        day = "" if days == 0 else f"{local:%a} " if days < 6 else f"{local.day} {local:%b} "
        return f"{day}{local:%H:%M}{zone}"

    def day_clock(self, moment: float | datetime) -> str:
        return f"{self.local(moment):%a} {self.clock(moment)}"

    def sentence(self, text: str) -> str:
        """One of the twin's, with the site's clock, units and local names. An operator's note stays as typed."""
        site = self._site
        own, mark, note = text.partition(" Note: ")

        def local(found: re.Match[str]) -> str:
            try:
                return self.day_clock(datetime.fromisoformat(found[0]))
            except ValueError:
                return found[0]

        def named(found: re.Match[str]) -> str:
            id_ = found[2]
            names = {"hydrant": site.hydrants.get(id_), "valve": site.valves.get(id_), "sensor": site.sensor(id_).name}
            name = names[found[1].lower()]
            return f"{found[0]} ({name})" if name else found[0]

        own = _UTC_TIME.sub(local, own)
        if site.units == "US":
            own = _KPA.sub(lambda found: f"{figure(float(found[1]) * _PSI_PER_KPA)} psi", own)
        return _NAMED.sub(named, own) + mark + note

    def date(self, moment: float | datetime) -> str:
        local = self.local(moment)
        return f"{local:%a} {local.day} {local:%b %Y}"

    def stamp(self, moment: float | datetime) -> str:
        return f"{self.date(moment)}, {self.clock(moment)}"

    def scale(self, unit: str) -> tuple[str, float, float]:
        """The site's unit for an SI one, and the factor and offset that give it."""
        return _US[unit] if self._site.units == "US" and unit in _US else (unit, 1.0, 0.0)

    def amount(self, value: float, unit: str, digits: int = 3) -> str:
        name, factor, offset = self.scale(unit)
        return f"{figure(value * factor + offset, digits)} {'' if name == 'pH' else name}".strip()

    def mass(self, kg: float) -> str:
        return self.amount(kg, "kg", 3 if kg >= 10 else 2)

    def mass_range(self, kg: Range) -> str:
        unit, factor, _ = self.scale("kg")
        widest = max(abs(kg.low), abs(kg.high))
        low, high = (figure(end * factor, 2) if abs(end) > widest / 1000 else "0" for end in (kg.low, kg.high))
        return f"{low} to {high} {unit}"
