"""What an engine is asked for, and what it gives."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from cwstwin.errors import InputError
from cwstwin.network.hydraulics import Hydraulics
from cwstwin.transport.events import Contaminant, Event

MEASURES = ("affected_people", "exposed_people", "consumed_kg", "consumed_m3", "pipe_m", "flushed_kg")
NO_NODES = np.empty(0, dtype=np.int32)


@dataclass(frozen=True)
class Impacts:
    """A row an event. Times count from each event's start."""

    arrival_min: NDArray[np.float32]  # (events, nodes asked for): the first boundary at or over the limit, or inf
    injected_kg: NDArray[np.float64]  # what really entered: a node with no outflow takes nothing
    consumed_kg: NDArray[np.float64]
    flushed_kg: NDArray[np.float64]
    return_min: NDArray[np.float64]  # until every node stays under the limit
    censored: NDArray[np.bool_]  # still over at the horizon, so `return_min` is only a lower bound
    by_step: dict[str, NDArray[np.float32]]  # measures asked for, (events, steps + 1): the total up to each boundary


class Engine(Protocol):
    def run(
        self,
        events: Sequence[Event],
        nodes: NDArray[np.int32] | None = None,
        measures: Collection[str] = (),
        population: NDArray[np.float64] | None = None,
    ) -> Impacts:
        """Arrivals are kept for these distinct node indices, or all. The population defaults to that of the demands."""

    def concentrations(self, events: Sequence[Event], nodes: NDArray[np.int32] | None = None) -> NDArray[np.float32]:
        """mg/L as (events, steps + 1, nodes), at each step boundary. Mind the size."""


def blank_impacts(events: int, columns: int, steps: int, measures: Collection[str]) -> Impacts:
    if unknown := set(measures) - set(MEASURES):
        raise InputError(f"There is no impact measure {min(unknown)!r}. Choose from {', '.join(MEASURES)}.")
    by_step = {measure: np.zeros((events, steps + 1), dtype=np.float32) for measure in measures}
    masses = [np.zeros(events) for _ in range(4)]
    arrival_min = np.empty((events, columns), dtype=np.float32)
    return Impacts(arrival_min, masses[0], masses[1], masses[2], masses[3], np.zeros(events, dtype=bool), by_step)


def starts_in_run(hydraulics: Hydraulics, events: Sequence[Event]) -> NDArray[np.float64]:
    """Each event's start, from the start of the run."""
    starts = np.array([event.start_min for event in events], dtype=np.float64) - hydraulics.start_min
    outside = np.flatnonzero(~((starts >= 0) & (starts < hydraulics.settings.horizon_min)))
    if len(outside):
        event = events[outside[0]]
        raise InputError(
            f"Event {event.id!r} starts at minute {event.start_min:g}, outside the run from minute "
            f"{hydraulics.start_min} to {hydraulics.end_min}. Move it, or lengthen the horizon."
        )
    return starts


def return_times(
    hydraulics: Hydraulics, start_min: NDArray[np.float64], last_over_step: NDArray[np.int32]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """From the last step that ended over the limit, which is -1 if none did."""
    settings = hydraulics.settings
    clear_min = np.minimum(last_over_step + 2, settings.steps) * settings.step_min
    return np.where(last_over_step < 0, 0.0, clear_min - start_min), last_over_step == settings.steps - 1


def drunk_share(hydraulics: Hydraulics, contaminant: Contaminant) -> NDArray[np.float64]:
    """By node, litres that one person drinks for each litre delivered: intake is spread like the node's demand."""
    litres_a_day = hydraulics.network.mean_demand_lps * 86_400
    return np.divide(contaminant.intake_l_day, litres_a_day, out=np.zeros_like(litres_a_day), where=litres_a_day > 0)
