"""EPANET's own quality solver as an engine: one run an event. The fast engine is tested against it."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cwstwin.network.hydraulics import Hydraulics
from cwstwin.network.model import NodeKind
from cwstwin.network.quality import QualitySolver
from cwstwin.network.units import STAGNANT_M3S
from cwstwin.transport.events import Contaminant, Event
from cwstwin.transport.impacts import Impacts, blank_impacts, drunk_share, return_times, starts_in_run

_TOLERANCE = 1e-5  # as a share of the detection limit


class EpanetEngine:
    def __init__(self, hydraulics: Hydraulics, contaminant: Contaminant) -> None:
        self.hydraulics, self.contaminant = hydraulics, contaminant

    def run(
        self,
        events: Sequence[Event],
        nodes: NDArray[np.int32] | None = None,
        measures: Collection[str] = (),
        population: NDArray[np.float64] | None = None,
    ) -> Impacts:
        hydraulics, periods, settings = self.hydraulics, self.hydraulics.periods, self.hydraulics.settings
        columns = np.arange(len(hydraulics.network.node_ids)) if nodes is None else nodes
        people = hydraulics.network.population() if population is None else population
        starts = starts_in_run(hydraulics, events)
        impacts = blank_impacts(len(events), len(columns), settings.steps, measures)
        last_over_step = np.full(len(events), -1, dtype=np.int32)
        for row, (quality, injected_kg) in enumerate(self._simulate(events)):
            over = (quality >= self.contaminant.limit_mg_l)[periods.ends_step]
            arrival = np.where(over.any(axis=0), (over.argmax(axis=0) + 1) * settings.step_min - starts[row], np.inf)
            impacts.arrival_min[row] = arrival[columns]
            impacts.injected_kg[row] = injected_kg
            impacts.consumed_kg[row] = np.einsum("pn,pn", quality, self._consumed_m3) / 1000
            if hydraulics.response.openings:
                impacts.flushed_kg[row] = np.einsum("pn,pn", quality, self._flushed_m3) / 1000
            last_over_step[row] = np.flatnonzero(over.any(axis=1)).max(initial=-1)
            for measure, total in impacts.by_step.items():
                total[row, 1:] = self._measure(measure, quality, over, people)
        impacts.return_min[:], impacts.censored[:] = return_times(hydraulics, starts, last_over_step)
        return impacts

    def concentrations(self, events: Sequence[Event], nodes: NDArray[np.int32] | None = None) -> NDArray[np.float32]:
        hydraulics = self.hydraulics
        starts_in_run(hydraulics, events)
        columns = np.arange(len(hydraulics.network.node_ids)) if nodes is None else nodes
        recorded = np.zeros((len(events), hydraulics.settings.steps + 1, len(columns)), dtype=np.float32)
        for row, (quality, _) in enumerate(self._simulate(events)):
            recorded[row, 1:] = quality[hydraulics.periods.ends_step][:, columns]
        return recorded

    def _simulate(self, events: Sequence[Event]) -> Iterator[tuple[NDArray[np.float64], float]]:
        """For each event, mg/L by period and node, and the mass that entered."""
        hydraulics, periods, settings = self.hydraulics, self.hydraulics.periods, self.hydraulics.settings
        edges = np.linspace(hydraulics.start_min, hydraulics.end_min, settings.steps + 1)
        tolerance = self.contaminant.limit_mg_l * _TOLERANCE
        with QualitySolver(hydraulics, self.contaminant.decay_per_day, tolerance) as solver:
            for event in events:
                rates: dict[int, NDArray[np.float64]] = {}
                for i in event.injections:
                    minutes: NDArray[np.float64] = np.diff(np.clip(edges, i.start_min, i.start_min + i.duration_min))
                    node = hydraulics.network.node_index(i.node)
                    rate = i.mass_kg * 1e6 / (i.duration_min * 60) * minutes / settings.step_min
                    rates[node] = rates.get(node, 0.0) + rate
                quality, injected_mg = solver.run(rates), 0.0
                for node, rate in rates.items():
                    flowing = self._leaving_m3s(node)[periods.solution] > STAGNANT_M3S
                    injected_mg += (rate[periods.step] * periods.duration_s)[flowing].sum()
                    if hydraulics.network.node_kind[node] == NodeKind.RESERVOIR:
                        quality[~flowing, node] = 0.0  # EPANET shows an idle reservoir's last dose
                yield quality, injected_mg / 1e6

    def _leaving_m3s(self, node: int) -> NDArray[np.float64]:
        hydraulics, ends = self.hydraulics, self.hydraulics.network.link_nodes
        outward = np.hstack([hydraulics.flow_m3s[:, ends[:, 0] == node], -hydraulics.flow_m3s[:, ends[:, 1] == node]])
        is_junction = hydraulics.network.node_kind[node] == NodeKind.JUNCTION
        return outward.clip(min=0).sum(axis=1) + is_junction * hydraulics.outflow_m3s[:, node].clip(min=0)

    @cached_property
    def _consumed_m3(self) -> NDArray[np.float64]:
        periods = self.hydraulics.periods
        return self.hydraulics.consumed_m3s[periods.solution] * periods.duration_s[:, None]

    @cached_property
    def _flushed_m3(self) -> NDArray[np.float64]:
        periods = self.hydraulics.periods
        return self.hydraulics.flushed_m3s[periods.solution] * periods.duration_s[:, None]

    def _measure(
        self, measure: str, quality: NDArray[np.float64], over: NDArray[np.bool_], people: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """The total at the end of each step."""
        hydraulics, contaminant, periods = self.hydraulics, self.contaminant, self.hydraulics.periods
        if measure == "exposed_people":
            return np.maximum.accumulate(over) @ people
        if measure == "pipe_m":
            flow, ends = hydraulics.flow_m3s[periods.solution[periods.ends_step]], hydraulics.network.link_nodes
            fed = (over[:, ends[:, 0]] & (flow > 0)) | (over[:, ends[:, 1]] & (flow < 0))
            return np.maximum.accumulate(fed) @ hydraulics.network.length_m
        if measure == "affected_people":
            drunk_mg = (quality * self._consumed_m3).cumsum(axis=0) * 1000 * drunk_share(hydraulics, contaminant)
            return (drunk_mg[periods.ends_step] >= contaminant.harmful_dose_mg) @ people
        drawn = self._flushed_m3 if measure == "flushed_kg" else self._consumed_m3
        per_m3 = quality >= contaminant.limit_mg_l if measure == "consumed_m3" else quality / 1000
        return (per_m3 * drawn).sum(axis=1).cumsum()[periods.ends_step]
