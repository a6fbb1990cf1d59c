"""What a hydraulic run is asked to do. Times are minutes from the model's time zero."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property


@dataclass(frozen=True)
class HydraulicSettings:
    horizon_min: int = 2880
    step_min: int = 5
    minimum_kpa: float = 0.0
    required_kpa: float = 138.0
    exponent: float = 0.5
    hydrant_lps: float = 44.0
    allowance_kpa: float = 0.0  # what a response may take from any consumer, however little they have
    pressure_driven: bool = True
    solve_every_min: int | None = None  # longer than the step for a quick, rough run; flows hold in between
    own_flows_lps: tuple[tuple[str, float], ...] = ()  # by node, of the hydrants that do not give hydrant_lps

    def hydrant_flow_lps(self, node: str) -> float:
        """At full pressure."""
        return self._own_flows_lps.get(node, self.hydrant_lps)

    @cached_property
    def _own_flows_lps(self) -> dict[str, float]:
        return dict(self.own_flows_lps)

    @property
    def steps(self) -> int:
        return self.horizon_min // self.step_min


@dataclass(frozen=True)
class Opening:
    """A hydrant that flows from `open_min` until `close_min`."""

    node: str
    open_min: float
    close_min: float


@dataclass(frozen=True)
class Closure:
    """A valve or pipe that is held shut from `close_min` until `open_min`."""

    link: str
    close_min: float
    open_min: float


@dataclass(frozen=True)
class Response:
    """What the crews do. The default is nothing."""

    openings: tuple[Opening, ...] = ()
    closures: tuple[Closure, ...] = ()

    @classmethod
    def flush(cls, hydrants: Iterable[str], open_min: float, duration_min: float) -> "Response":
        return cls(tuple(Opening(node, open_min, open_min + duration_min) for node in dict.fromkeys(hydrants)))


@dataclass(frozen=True)
class Correction:
    """What telemetry says at one moment. The model carries on from there."""

    at_min: float
    tank_level_m: Mapping[str, float] = field(default_factory=dict)
    link_open: Mapping[str, bool] = field(default_factory=dict)
    link_setting: Mapping[str, float] = field(default_factory=dict)  # a pump's speed or a valve's setting, as EPANET's
    demand_scale: float | None = None  # of the model's own demands, until the next correction that gives one
    tank_shift_m: Mapping[str, float] = field(default_factory=dict)  # added to the level, within the tank
    held_open: tuple[str, ...] = ()  # valves that are fully open, and no longer regulate


@dataclass(frozen=True)
class Conditions:
    """How the network differs from its file.

    The run covers the horizon from `start_min`. To start after time zero, pass one of an earlier run's
    `Hydraulics.states` as the first correction.
    """

    start_min: int = 0
    corrections: tuple[Correction, ...] = ()
    node_demand_scale: Mapping[str, float] = field(default_factory=dict)
    roughness_scale: Mapping[str, float] = field(default_factory=dict)  # by pipe, of the coefficient in its file
