"""The trace-and-sweep engine."""

from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cwstwin.network.hydraulics import Hydraulics
from cwstwin.transport import lanes, sweep
from cwstwin.transport.events import Contaminant, Event
from cwstwin.transport.impacts import Impacts, blank_impacts, drunk_share, return_times, starts_in_run
from cwstwin.transport.lanes import LANES
from cwstwin.transport.tiling import tiles_of
from cwstwin.transport.trace import Operator, trace

_SERIES = {
    "consumed_kg": (sweep.CONSUMED_MG, 1e-6),
    "flushed_kg": (sweep.FLUSHED_MG, 1e-6),
    "consumed_m3": (sweep.CONSUMED_L, 1e-3),
    "affected_people": (sweep.AFFECTED, 1.0),
    "exposed_people": (sweep.EXPOSED, 1.0),
    "pipe_m": (sweep.PIPE_M, 1.0),
}
_UNRECORDED = np.empty((0, 0, 0), dtype=np.float32)


class FastEngine:
    """An event's result does not depend on which others run with it, nor on the number of threads."""

    def __init__(self, hydraulics: Hydraulics, contaminant: Contaminant, threads: int = 1) -> None:
        self.hydraulics, self.contaminant, self.threads = hydraulics, contaminant, threads

    @cached_property
    def operator(self) -> Operator:
        """For sources anywhere, at any time."""
        return trace(self.hydraulics, self.contaminant.decay_per_day)

    def run(
        self,
        events: Sequence[Event],
        nodes: NDArray[np.int32] | None = None,
        measures: Collection[str] = (),
        population: NDArray[np.float64] | None = None,
    ) -> Impacts:
        return self._sweep(events, nodes, measures, population, _UNRECORDED)

    def concentrations(self, events: Sequence[Event], nodes: NDArray[np.int32] | None = None) -> NDArray[np.float32]:
        columns = len(self.hydraulics.network.node_ids if nodes is None else nodes)
        recorded = np.zeros((len(events), self.hydraulics.settings.steps + 1, columns), dtype=np.float32)
        self._sweep(events, nodes, (), None, recorded)
        return recorded

    def _operator_for(self, events: Sequence[Event]) -> Operator:
        if len(events) > LANES or "operator" in self.__dict__:
            return self.operator
        # One tile is cheaper to trace by itself, leaving out all that its sources cannot reach.
        return trace(self.hydraulics, self.contaminant.decay_per_day, [i for event in events for i in event.injections])

    def _sweep(
        self,
        events: Sequence[Event],
        nodes: NDArray[np.int32] | None,
        measures: Collection[str],
        population: NDArray[np.float64] | None,
        recorded: NDArray[np.float32],
    ) -> Impacts:
        hydraulics = self.hydraulics
        size = len(hydraulics.network.node_ids)
        nodes = np.arange(size, dtype=np.int32) if nodes is None else nodes
        if len(set(nodes.tolist())) < len(nodes):
            raise ValueError("Each node may be asked for only once.")
        impacts = blank_impacts(len(events), len(nodes), hydraulics.settings.steps, measures)
        tiles = tiles_of(hydraulics, events, starts_in_run(hydraulics, events))
        setting = self._setting(nodes, measures, population)
        needs = np.zeros(2 * size + 1, dtype=np.uint8)
        needs[hydraulics.network.node_indices(o.node for o in hydraulics.response.openings)] |= sweep.HYDRANT
        if recorded.size:
            needs[nodes] |= sweep.RECORDED
        if "affected_people" in measures:
            needs[np.flatnonzero(setting.population * setting.drunk_share)] |= sweep.DRINKS
        operator = self._operator_for(events)
        waiting = iter(tiles)

        def work(_: int) -> None:
            value = lanes.table(operator.slots)
            for tile in waiting:
                self._sweep_tile(operator, setting, tile, value, needs.copy(), impacts, recorded)

        if (threads := min(self.threads, len(tiles))) > 1:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(work, range(threads)))
        else:
            work(0)
        return impacts

    def _setting(
        self, nodes: NDArray[np.int32], measures: Collection[str], population: NDArray[np.float64] | None
    ) -> sweep.Setting:
        hydraulics, network, periods = self.hydraulics, self.hydraulics.network, self.hydraulics.periods
        column = np.full(len(network.node_ids), -1, dtype=np.int32)
        column[nodes] = np.arange(len(nodes))
        return sweep.Setting(
            limit_mg_l=np.float32(self.contaminant.limit_mg_l),
            harmful_mg=np.float32(self.contaminant.harmful_dose_mg),
            step_min=float(hydraulics.settings.step_min),
            solution=periods.solution,
            duration_s=periods.duration_s,
            step=periods.step,
            ends_step=periods.ends_step,
            flow_m3s=hydraulics.flow_m3s,
            flushed_m3s=hydraulics.flushed_m3s,
            link_nodes=network.link_nodes,
            length_m=network.length_m if "pipe_m" in measures else np.empty(0),
            population=np.array(network.population() if population is None else population, dtype=np.float64),
            drunk_share=drunk_share(hydraulics, self.contaminant).astype(np.float32),
            column=column,
            wants_volume="consumed_m3" in measures,
        )

    def _sweep_tile(
        self,
        operator: Operator,
        setting: sweep.Setting,
        tile: sweep.Tile,
        value: sweep.Table,
        needs: NDArray[np.uint8],
        impacts: Impacts,
        recorded: NDArray[np.float32],
    ) -> None:
        steps, size, rows, used = self.hydraulics.settings.steps, len(setting.column), tile.event, len(tile.event)
        scratch = sweep.Scratch(
            value=value,
            live=np.zeros(operator.slots, dtype=np.uint8),
            needs=needs,
            rate_row=np.zeros(len(needs), dtype=np.int32),
            rate_mg_s=lanes.table(len(tile.place)),
            sums=lanes.table(sweep.SERIES),
            drunk_mg=lanes.table(size if "affected_people" in impacts.by_step else 1),
            reached=np.zeros(size, dtype=np.uint64),
            affected=np.zeros(size, dtype=np.uint64),
            over=np.zeros(size, dtype=np.uint64),
            fouled=np.zeros(len(setting.length_m), dtype=np.uint64),
        )
        totals = sweep.Totals(
            lanes.table(steps * sweep.SERIES), np.zeros(steps, np.uint64), impacts.arrival_min, recorded
        )
        impacts.arrival_min[rows] = np.inf
        sweep.sweep(operator, setting, tile, scratch, totals)

        masses_mg, last_over_step = np.zeros((3, LANES)), np.full(LANES, -1, dtype=np.int32)
        sweep.summarise(totals, masses_mg, last_over_step)
        impacts.consumed_kg[rows], impacts.flushed_kg[rows], impacts.injected_kg[rows] = masses_mg[:, :used] * 1e-6
        impacts.return_min[rows], impacts.censored[rows] = return_times(
            self.hydraulics, tile.event_start_min, last_over_step[:used]
        )
        for measure, total in impacts.by_step.items():
            series, scale = _SERIES[measure]
            total[rows, 1:] = totals.series[series :: sweep.SERIES, :used].cumsum(axis=0, dtype=np.float64).T * scale
