"""The study's [placement] table."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from cwstwin.files.settings import Section
from cwstwin.planning.placement.problem import Measure

Statistic = Literal["mean", "cvar", "worst"]


class Powers(Section):
    """Each follower's exponent in the Nash product."""

    likelihood: float = Field(default=1, ge=0, le=100)
    time: float = Field(default=1, ge=0, le=100)
    impact: float = Field(default=1, ge=0, le=100)

    @model_validator(mode="after")
    def _someone_has_a_say(self) -> Self:
        if not (self.likelihood or self.time or self.impact):
            raise ValueError("every follower's power is 0; give at least one a power above 0")
        return self


class Limits(Section):
    """What the leader accepts. The impact limit is a share of the population."""

    cvar_detection_min: float = Field(default=360, gt=0)
    cvar_impact_percent: float = Field(default=5, gt=0, le=100)


class InformationSettings(Section):
    state_edges_min: tuple[float, ...] = Field(default=(60, 180, 720), min_length=1, max_length=15)
    cost_matrix: tuple[tuple[float, ...], ...] | None = None  # (state, action); by default -500 for a wrong action
    evidence_share: float = Field(default=0.2, gt=0, lt=1)
    min_detected_share: float = Field(default=0.8, ge=0, le=1)
    population: int = Field(default=60, ge=4)
    generations: int = Field(default=60, ge=1)

    @model_validator(mode="after")
    def _states_fit(self) -> Self:
        if any(late <= early for early, late in pairwise((0, *self.state_edges_min))):
            raise ValueError("state_edges_min must be above 0 and rising, such as [60, 180, 720]")
        states, rows = len(self.state_edges_min) + 1, self.cost_matrix
        if rows is not None and (len(rows) != states or len({len(row) for row in rows}) > 1 or len(rows[0]) < 2):
            raise ValueError(f"cost_matrix needs {states} rows, one a state, each with the same two or more actions")
        return self


class PlacementSettings(Section):
    method: Literal["leader-follower", "fastest", "information", "impact"] = "leader-follower"
    sensors: int | None = Field(default=None, ge=1)  # in all, installed ones included; by default the method chooses
    max_sensors: int = Field(default=14, ge=1)
    measure: Measure = "affected_people"
    objective: Statistic = "mean"
    budget: float | None = Field(default=None, ge=0)
    time_limit_s: float = Field(default=60, gt=0)
    shortlist: int | None = Field(default=None, ge=1)
    powers: Powers = Powers()
    limits: Limits = Limits()
    information: InformationSettings = InformationSettings()

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.objective != "mean" and self.method != "impact":
            raise ValueError(f'objective = "{self.objective}" needs method = "impact"; set that, or remove objective')
        if self.shortlist and self.sensors and self.shortlist < self.sensors:
            raise ValueError(f"a shortlist of {self.shortlist} cannot hold {self.sensors} sensors; raise shortlist")
        return self

    def measures_needed(self) -> tuple[Measure, ...]:
        return ("detection_min",) if self.measure == "detection_min" else ("detection_min", self.measure)
