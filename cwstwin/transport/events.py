"""Contamination events and the contaminant."""

import math
from dataclasses import dataclass

from cwstwin.errors import InputError


@dataclass(frozen=True)
class Contaminant:
    """The default is arsenic."""

    name: str = "arsenic"
    decay_per_day: float = 0.05
    limit_mg_l: float = 0.01
    harmful_dose_mg: float = 3.5
    intake_l_day: float = 0.93


@dataclass(frozen=True)
class Injection:
    """Mass fed at a constant rate. `start_min` counts from the model's time zero."""

    node: str
    start_min: float
    duration_min: float
    mass_kg: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.start_min) and 0 < self.duration_min < math.inf and 0 <= self.mass_kg < math.inf):
            raise InputError(f"{self} needs a finite start, a duration above 0 and a mass of at least 0.")


@dataclass(frozen=True)
class Event:
    id: str
    injections: tuple[Injection, ...]
    weight: float = 1.0

    def __post_init__(self) -> None:
        if not self.injections:
            raise InputError(f"Event {self.id!r} needs at least one injection.")

    @property
    def start_min(self) -> float:
        if len(self.injections) == 1:  # the usual case, which a large study asks many thousand times
            return self.injections[0].start_min
        return min(injection.start_min for injection in self.injections)
