"""What placement needs to know about the events, and nothing about how they were simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Measure = Literal["detection_min", "affected_people", "exposed_people", "consumed_kg", "consumed_m3", "pipe_m"]

# Each measure's name in a sentence, and its unit.
WORDS: dict[str, tuple[str, str]] = {
    "detection_min": ("time to detection", "min"),
    "affected_people": ("affected population", "people"),
    "exposed_people": ("exposed population", "people"),
    "consumed_kg": ("mass consumed", "kg"),
    "consumed_m3": ("volume consumed", "m³"),
    "pipe_m": ("pipe length contaminated", "m"),
}


@dataclass(frozen=True, eq=False)
class Impact:
    """One measure of harm, which never falls as detection gets later."""

    at_detection: NDArray[np.float32]  # (events, candidates); the undetected value where a candidate never detects
    undetected: NDArray[np.floating]  # (events,)


@dataclass(frozen=True, eq=False)
class PlacementProblem:
    candidates: tuple[str, ...]
    event_ids: tuple[str, ...]
    weights: NDArray[np.float64]
    impacts: Mapping[str, Impact]
    arrival_min: NDArray[np.float32]  # (events, candidates), from each event's start; inf where it never arrives
    horizon_min: float
    population: float
    cvar_level: float = 0.95
    installed: tuple[str, ...] = ()  # among the candidates; they count as sensors and cost nothing more
    costs: Mapping[str, float] = field(default_factory=dict)  # a candidate that is not listed costs 1
