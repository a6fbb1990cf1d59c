"""Numbers and lists as they appear in sentences."""

import math
from collections.abc import Sequence


def figure(value: float) -> str:
    """Three significant digits, with every whole digit kept and no exponent."""
    if abs(value) < 5e-7:
        return "0"
    places = min(max(2 - math.floor(math.log10(abs(value))), 0), 6)
    text = f"{value:,.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def percent(share: float) -> str:
    """A share as a percentage that never rounds "some" to none or "most" to all."""
    if 1e-9 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1 - 1e-9:
        return "over 99.9%"
    return f"{figure(round(100 * share, 1))}%"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
