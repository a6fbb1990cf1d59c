"""The events that a study plans for, and fresh ones to test the plan on."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from cwstwin.errors import InputError
from cwstwin.planning.study.load import Study, default_sites
from cwstwin.transport.events import Event, Injection
from cwstwin.transport.fast import FastEngine

_DAY_MIN = 1440
_PROBE_HOURS = (2, 10, 18)
_EARLY_MIN = 240  # plumes that are alike this soon come from much the same place
_FEWEST_FRESH_SITES = 10
_SITES_AT_ONCE = 512


def count_events(study: Study) -> int:
    """Before any are made, and before those that inject nothing are dropped."""
    spec = study.settings.events
    if spec.kind != "grid":
        return len(study.listed_events) or spec.count
    places = sum(math.comb(_site_count(study), points) for points in set(spec.points or (1,)))
    return places * min(len(_starts_min(study)), study.effort.starts_a_site) * len(spec.durations_min)


def make_events(study: Study, engine: FastEngine) -> tuple[Event, ...]:
    spec, events = study.settings.events, study.listed_events
    if spec.kind != "table":
        sites = choose_sites(study, engine)
        sizes = sorted({n for n in spec.points or ((1,) if spec.kind == "grid" else (1, 2, 3)) if n <= len(sites)})
        if not sizes:
            raise InputError(f"events.points asks for more sites at once than the {len(sites)} there are. Lower it.")
        injections = _grid(study, sites, sizes) if spec.kind == "grid" else _monte_carlo(study, sites, sizes)
        events = tuple(Event(f"E{number}", parts) for number, parts in enumerate(injections, start=1))
    if not study.site_weights:
        return events
    weights = [e.weight * math.prod(study.site_weights.get(i.node, 1.0) for i in e.injections) for e in events]
    if not any(weights):
        raise InputError("events.site_weights gives every event a weight of 0. Give at least one site more.")
    return tuple(replace(event, weight=weight) for event, weight in zip(events, weights, strict=True) if weight > 0)


def choose_sites(study: Study, engine: FastEngine) -> tuple[str, ...]:
    """Cut the sites down by how many nodes a trial event from each reaches.

    The widest spreads all start along one trunk main, so "varied" discounts a site by its likeness to those chosen.
    """
    wanted, sites = _site_count(study), study.sites
    if wanted == len(sites):
        return sites
    starts = [min(hour * 60, study.hydraulics.horizon_min // 2) for hour in _PROBE_HOURS]
    spread, early = np.zeros(len(sites)), np.zeros((len(sites), len(study.network.node_ids)), dtype=bool)
    for first in range(0, len(sites), _SITES_AT_ONCE):
        span = slice(first, first + _SITES_AT_ONCE)
        probes = [Event("", (Injection(site, start, 360, 20),)) for site, start in product(sites[span], starts)]
        arrival_min = engine.run(probes).arrival_min.reshape(len(sites[span]), len(starts), -1)
        spread[span] = np.isfinite(arrival_min).sum(axis=2).mean(axis=1)
        early[span] = (arrival_min <= _EARLY_MIN).any(axis=1)
    chosen: list[int] = []
    size, likeness = early.sum(axis=1), np.zeros(len(sites))
    for _ in range(wanted):
        merit = spread * (1.001 - likeness)
        merit[chosen] = -1
        chosen.append(int(merit.argmax()))
        if study.settings.events.site_ranking == "varied":
            shared = early[:, early[chosen[-1]]].sum(axis=1)
            likeness = np.maximum(likeness, shared / np.maximum(size + size[chosen[-1]] - shared, 1))
    return tuple(sites[site] for site in sorted(chosen))


def fresh_events(study: Study, planned: Sequence[Event]) -> tuple[Event, ...]:
    """Events of the planned sizes, at other sites where there are any, and at other times."""
    random = np.random.default_rng([study.settings.seed, 2])
    used = {injection.node for event in planned for injection in event.injections}
    sites = [site for site in default_sites(study.network) if site not in used]
    if len(sites) < _FEWEST_FRESH_SITES:
        sites = [node for node in study.network.node_ids if node not in used] or list(study.network.node_ids)
    every_start = _any_start_min(study)
    starts = sorted(set(every_start) - {event.start_min for event in planned}) or every_start
    weights = np.array([event.weight for event in planned])
    events = []
    for number, like in enumerate(random.choice(len(planned), study.effort.score_events, p=weights / weights.sum())):
        start, parts = float(random.choice(starts)), planned[like].injections
        nodes = random.choice(len(sites), len(parts), replace=len(parts) > len(sites))
        moved = (replace(part, node=sites[node], start_min=start) for part, node in zip(parts, nodes, strict=True))
        events.append(Event(f"F{number + 1}", tuple(moved)))
    return tuple(events)


def _site_count(study: Study) -> int:
    """A list of sites is kept whole unless the study itself sets a limit."""
    spec = study.settings.events
    whole = spec.sites is not None and spec.max_sites is None
    return len(study.sites) if whole else min(len(study.sites), study.effort.max_sites)


def _starts_min(study: Study) -> list[float]:
    """The study gives hours of the clock, and a model's time zero need not be midnight."""
    starts = {(hour * 60 - study.network.start_clock_min) % _DAY_MIN for hour in study.effort.start_hours}
    inside = sorted(float(start) for start in starts if start < study.hydraulics.horizon_min)
    if not inside:
        raise InputError("No hour in events.start_hours falls within the horizon. Add one, or raise horizon_min.")
    return inside


def _any_start_min(study: Study) -> list[float]:
    settings = study.hydraulics
    return [float(start) for start in range(0, min(_DAY_MIN, settings.horizon_min // 2), settings.step_min)]


def _grid(study: Study, sites: Sequence[str], sizes: Sequence[int]) -> list[tuple[Injection, ...]]:
    spec = study.settings.events
    places = [nodes for size in sizes for nodes in combinations(sites, size)]
    starts = _starts_min(study)
    each = min(len(starts), study.effort.starts_a_site)

    def starts_of(place: int) -> list[float]:
        """Spread over the day, and moving on with each place so that every hour is used."""
        return sorted(starts[(place + turn * len(starts) // each) % len(starts)] for turn in range(each))

    return [
        tuple(Injection(node, start, float(minutes), float(spec.mass_kg)) for node in nodes)
        for place, nodes in enumerate(places)
        for start, minutes in product(starts_of(place), spec.durations_min)
    ]


def _monte_carlo(study: Study, sites: Sequence[str], sizes: Sequence[int]) -> list[tuple[Injection, ...]]:
    spec, random = study.settings.events, np.random.default_rng([study.settings.seed, 1])
    starts = random.choice(_starts_min(study) if spec.start_hours else _any_start_min(study), spec.count)
    minutes = random.uniform(*spec.duration_range_min, spec.count).round()
    mass_kg = random.uniform(*spec.rate_range_mg_s, spec.count) * minutes * 60 / 1e6
    draws = zip(random.choice(sizes, spec.count), starts.tolist(), minutes.tolist(), mass_kg.tolist(), strict=True)
    return [
        tuple(Injection(sites[site], start, duration, mass) for site in random.choice(len(sites), size, replace=False))
        for size, start, duration, mass in draws
    ]
