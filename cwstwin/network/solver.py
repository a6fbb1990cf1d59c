"""Running EPANET's hydraulic solver."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Self

import epanet
import numpy as np
from numpy.typing import NDArray

from cwstwin.errors import InputError
from cwstwin.network import codes
from cwstwin.network.hydraulics import Hydraulics
from cwstwin.network.model import Network, NodeKind
from cwstwin.network.operations import Operations
from cwstwin.network.project import FIRST_ERROR, Project, error_text
from cwstwin.network.recorder import Recorder
from cwstwin.network.scenario import Conditions, Correction, HydraulicSettings, Response
from cwstwin.network.units import KPA_PER_M_WATER

_NOTHING = Response()
_AS_FILED = Conditions()
_EXTRA_TRIALS = 50.0
_FILED_RUN_S = 48 * 3600
_MAX_SOLUTIONS_PER_STEP = 60  # past this, controls or tanks are chattering


class HydraulicsError(InputError):
    """The run ended before the horizon."""


class HydraulicSolver:
    """Keeps the model open for many runs. For one thread at a time."""

    def __init__(self, network: Network, settings: HydraulicSettings, extra: str = "") -> None:
        self.network, self.settings = network, settings
        self._every_s = (settings.solve_every_min or settings.step_min) * 60
        times = "".join(f"{name} TIMESTEP {self._every_s} SEC\n" for name in ("HYDRAULIC", "REPORT", "QUALITY"))
        self.project = project = Project(network.name, network.text, f"[TIMES]\n{times}REPORT START 0\n{extra}")
        project.call("setoption", codes.PRESS_UNITS, float(codes.KPA))
        model = codes.PDA if settings.pressure_driven else codes.DDA
        project.call("setdemandmodel", model, settings.minimum_kpa, settings.required_kpa, settings.exponent)
        self._kpa_per_m = KPA_PER_M_WATER * project.call("getoption", codes.SP_GRAVITY)
        self._operations = Operations(project, network, settings)
        # A model that converges as filed can flip a pump or valve for ever under our steps, demands and hydrants.
        # EPANET's cure is more trials with the statuses held. They change nothing where the first trials suffice.
        own_extra_trials = project.call("getoption", codes.UNBALANCED)
        project.call("setoption", codes.UNBALANCED, max(own_extra_trials, _EXTRA_TRIALS))
        self._stops = own_extra_trials < 0
        self._leaks = "[LEAKAGE" in network.text.upper()
        self._rows = settings.horizon_min * 60 // self._every_s + 32
        project.open_hydraulics()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.project.close()

    def solve(
        self,
        response: Response = _NOTHING,
        conditions: Conditions = _AS_FILED,
        snapshots: Iterable[int] = (),
        *,
        end_min: int | None = None,
        save: bool = False,
    ) -> Hydraulics:
        """`snapshots` are the minutes whose state a later run may start from.

        `end_min` replaces the horizon for this run. `save` keeps the flows for EPANET's quality solver.
        """
        settings = self.settings
        if end_min is not None:
            settings = replace(settings, horizon_min=end_min - conditions.start_min)
        if settings.horizon_min <= 0 or settings.horizon_min % settings.step_min:
            raise InputError(
                f"A run of {settings.horizon_min} min is no whole number of {settings.step_min} min steps."
            )
        project, operations = self.project, self._operations
        operations.check(response)
        operations.reset(conditions)
        start_s, end_s = conditions.start_min * 60, (conditions.start_min + settings.horizon_min) * 60
        if self._leaks:  # only opening the solver clears the last run's leak flows
            project.call("closeH")
            project.open_hydraulics()
        project.call("settimeparam", codes.DURATION, end_s)
        project.call("initH", codes.SAVE_AND_INIT if save else codes.INITFLOW)
        project.call("settimeparam", codes.HTIME, start_s)

        corrections: dict[int, list[Correction]] = {}
        for correction in sorted(conditions.corrections, key=lambda c: c.at_min):
            corrections.setdefault(max(round(correction.at_min * 60), start_s), []).append(correction)
        wanted = {minute * 60 for minute in snapshots}
        moments = [m for o in response.openings for m in (o.open_min, o.close_min)]
        if settings.solve_every_min:  # tanks are lowest just before the hydrants close, which a long step would miss
            moments += [opening.close_min - 1 for opening in response.openings]
        moments += [m for c in response.closures for m in (c.close_min, c.open_min)]
        inside = {s for s in (*corrections, *wanted, *(round(m * 60) for m in moments)) if start_s < s < end_s}
        stops = [start_s, *sorted(inside), end_s]

        record = Recorder(project, self._rows)
        states: dict[int, Correction] = {}
        is_plain = response == _NOTHING and conditions == _AS_FILED
        for now_s, until_s in zip(stops, [*stops[1:], end_s], strict=True):
            for correction in corrections.get(now_s, ()):
                operations.correct(correction)
            operations.respond(response, now_s)
            if now_s == start_s:
                tank_start_m3 = self._tank_volumes()
            if now_s in wanted:
                states[now_s // 60] = operations.snapshot(now_s // 60)
            record.hydrants.append((len(record.times), operations.open_hydrants))
            self._advance(record, now_s, until_s, bool(response.closures), is_plain)
        self._rows = len(record.times) + 32
        return self._result(record, settings, response, conditions, tank_start_m3, states)

    def _advance(self, record: Recorder, now_s: int, until_s: int, holding: bool, is_plain: bool) -> None:
        """Solve from `now_s` up to `until_s`, or once if they are the same. This loop is the planner's hottest."""
        handle, every_s, last, asked_s = self.project.handle, self._every_s, now_s == until_s, 0
        most = _MAX_SOLUTIONS_PER_STEP * self.settings.steps
        while True:
            if holding:
                self._operations.hold_shut()
            code = epanet.EN_runH(handle)[0]
            if code >= FIRST_ERROR:
                raise self._stopped(
                    now_s, f"EPANET {error_text(code)}. Look for nodes that are cut off from every source"
                )
            if code and self._stops and self._halts(code, is_plain):
                raise self._stopped(now_s, "the system is unbalanced. Mend the model, or raise Trials in [OPTIONS]")
            record.add(now_s, code == codes.UNBALANCED_WARNING)
            next_s = every_s if last else min(every_s - now_s % every_s, until_s - now_s)
            if next_s != asked_s:
                epanet.EN_settimeparam(handle, codes.HYDSTEP, asked_s := next_s)
            code, step_s = epanet.EN_nextH(handle)
            if last:
                return
            if code >= FIRST_ERROR or step_s == 0:
                raise self._stopped(now_s, f"EPANET {error_text(code)}" if code else "EPANET halted")
            if len(record.times) > most:
                raise self._stopped(now_s, "a control or tank switches every few seconds. Widen its dead band")
            if (now_s := now_s + step_s) >= until_s:
                return

    def _halts(self, warning: int, is_plain: bool) -> bool:
        """A model that says to stop does so if the extra trials fail, or if it needs them even as filed.

        Only the plain run answers for the file. Failing the others too would make every hydrant set unsafe.
        """
        if warning == codes.UNBALANCED_WARNING:
            return True
        return is_plain and warning == codes.EXTRA_TRIALS_WARNING and _halts_as_filed(self.network)

    def _stopped(self, time_s: int, why: str) -> HydraulicsError:
        clock = f"{time_s // 3600}:{time_s // 60 % 60:02}"
        return HydraulicsError(f"{self.network.name}: the hydraulics stopped at {clock} h, before the horizon: {why}.")

    def _tank_volumes(self) -> NDArray[np.float64]:
        volumes = self.project.node_values(codes.TANKVOLUME) * self.project.units.volume_m3
        return np.where(self.network.node_kind == NodeKind.TANK, volumes, 0.0)

    def _result(
        self,
        record: Recorder,
        settings: HydraulicSettings,
        response: Response,
        conditions: Conditions,
        tank_start_m3: NDArray[np.float64],
        states: dict[int, Correction],
    ) -> Hydraulics:
        units, network, count = self.project.units, self.network, len(record.times)
        flow, outflow, consumed, pressure = (array[:count] for array in record.arrays)
        for array in (flow, outflow, consumed):
            array *= units.flow_m3s
        if not np.isfinite(flow.sum()):
            raise self._stopped(record.times[int(np.argmin(np.isfinite(flow).all(axis=1)))], "flows are not numbers")
        pressure *= units.length_m
        pressure -= network.elevation_m
        np.maximum(consumed, 0.0, out=consumed)
        consumed[:, network.node_kind != NodeKind.JUNCTION] = 0.0
        flushed = np.zeros(consumed.shape)
        for (first, hydrants), (end, _) in zip(record.hydrants, [*record.hydrants[1:], (count, None)], strict=True):
            for node in hydrants:
                # A junction's consumers and its hydrant are short of pressure in equal measure.
                asked = np.array([record.asked[row][node] for row in range(first, end)]) * units.flow_m3s
                hydrant = self.settings.hydrant_flow_lps(network.node_ids[node]) / 1000
                share = hydrant / np.maximum(asked, hydrant) if network.has_demand[node] else 1.0
                flushed[first:end, node] = consumed[first:end, node] * share
                consumed[first:end, node] -= flushed[first:end, node]
        return Hydraulics(
            network=network,
            settings=settings,
            response=response,
            conditions=conditions,
            time_s=np.array(record.times, dtype=np.int64),
            flow_m3s=flow,
            outflow_m3s=outflow,
            consumed_m3s=consumed,
            flushed_m3s=flushed,
            pressure_m=pressure,
            kpa_per_m=self._kpa_per_m,
            tank_start_m3=tank_start_m3,
            states=states,
            unbalanced=record.unbalanced,
        )


@lru_cache(maxsize=4)
def _halts_as_filed(network: Network) -> bool:
    with Project(network.name, network.text) as project:
        project.call("settimeparam", codes.DURATION, min(project.call("gettimeparam", codes.DURATION), _FILED_RUN_S))
        project.open_hydraulics()
        project.call("initH", codes.INITFLOW)
        while codes.UNBALANCED_WARNING != epanet.EN_runH(project.handle)[0] < FIRST_ERROR:
            if not project.call("nextH"):
                return False
    return True


def solve_hydraulics(
    network: Network,
    settings: HydraulicSettings,
    response: Response = _NOTHING,
    conditions: Conditions = _AS_FILED,
    snapshots: Iterable[int] = (),
) -> Hydraulics:
    with HydraulicSolver(network, settings) as solver:
        return solver.solve(response, conditions, snapshots)
