"""Contamination events and the contaminant."""

from dataclasses import dataclass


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


@dataclass(frozen=True)
class Event:
    id: str
    injections: tuple[Injection, ...]
    weight: float = 1.0

    @property
    def start_min(self) -> float:
        return min(injection.start_min for injection in self.injections)
