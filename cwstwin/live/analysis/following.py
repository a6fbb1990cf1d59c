"""Keeping the hydraulics in step with the site's clock and its telemetry. Minutes count from the model's time zero."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cwstwin.errors import InputError
from cwstwin.live.analysis.results import STATE_FORMAT, Anchor, Gap, NetworkState
from cwstwin.live.case import Json, Series, Telemetry, Watch
from cwstwin.network.hydraulics import Hydraulics
from cwstwin.network.model import LinkKind, NodeKind
from cwstwin.network.scenario import Conditions, Correction, HydraulicSettings
from cwstwin.network.solver import HydraulicSolver, solve_hydraulics
from cwstwin.plan.model import Plan

STEP_MIN = 5
SOLVE_EVERY_MIN = 30
DAY_MIN = 1440
_WEEK_MIN = 7 * DAY_MIN
_ANCHOR_AGE_MIN = 25 * 60  # so that an incident's search can start from the anchor
_DEMAND_SCALES = (0.25, 4.0)  # beyond these the meter is wrong, or is not the model's total


def run_settings(plan: Plan, horizon_min: int, solve_every_min: int | None = SOLVE_EVERY_MIN) -> HydraulicSettings:
    return replace(plan.record.hydraulics, horizon_min=horizon_min, step_min=STEP_MIN, solve_every_min=solve_every_min)


def follow(plan: Plan, watch: Watch) -> Json:
    """The model brought up to the present, as a `NetworkState`."""
    watch = started_by(watch, watch.now_s)
    network, now_min = plan.network, int(watch.now_s - watch.model_start_s) // 60 // STEP_MIN * STEP_MIN
    conditions = conditions_from(plan, watch, max(now_min - _ANCHOR_AGE_MIN, 0) // 60 * 60)
    start_min = conditions.start_min
    settings = run_settings(plan, now_min - start_min + STEP_MIN)
    run = solve_hydraulics(network, settings, conditions=conditions, snapshots=[start_min])
    row, first = _rows_at(run, np.array([now_min]))[0], run.states[start_min]
    tanks, pumps = network.node_kind == NodeKind.TANK, network.link_kind == LinkKind.PUMP
    return NetworkState(
        time=datetime.fromtimestamp(watch.model_start_s + now_min * 60, UTC),
        tank_level_m={network.node_ids[tank]: run.pressure_m[row, tank] for tank in np.flatnonzero(tanks)},
        pump_on={network.link_ids[pump]: bool(run.flow_m3s[row, pump] > 0) for pump in np.flatnonzero(pumps)},
        total_demand_lps=run.consumed_m3s[row].sum() * 1000,
        gaps=_gaps(plan, watch, settings, first),
        anchor=Anchor(
            network=network.digest,
            model_start_s=watch.model_start_s,
            at_min=start_min,
            tank_level_m=dict(first.tank_level_m),
            link_open=dict(first.link_open),
            link_setting=dict(first.link_setting),
        ),
    ).model_dump(mode="json")


def started_by(watch: Watch, time_s: float) -> Watch:
    """With the model's start moved back by whole days, if it comes after this moment."""
    days = max(np.ceil((watch.model_start_s - time_s) / 86_400), 0)
    return replace(watch, model_start_s=watch.model_start_s - float(days) * 86_400)


def conditions_from(plan: Plan, watch: Watch, start_min: int) -> Conditions:
    """For a run that starts then, and is corrected by telemetry until now."""
    anchor = _anchor(plan, watch)
    if anchor.at_min > start_min + 2 * 60:  # too recent to look back from
        anchor = Correction(0)
    start_min = max(start_min, int(anchor.at_min))
    first = _run_on(plan, anchor, start_min)
    corrections = _corrections(plan, watch, first) if _has_any(watch.telemetry) else ()
    return Conditions(start_min, (first, *corrections) if first != Correction(0) else corrections)


def _anchor(plan: Plan, watch: Watch) -> Correction:
    if not watch.state:
        return Correction(0)
    if watch.state["format"] > STATE_FORMAT:
        raise InputError(
            f"The stored network state is in format {watch.state['format']}, which is newer than this cwstwin reads "
            f"({STATE_FORMAT}). Upgrade cwstwin."
        )
    kept = Anchor.model_validate(watch.state["anchor"])
    if (kept.network, kept.model_start_s) != (plan.network.digest, watch.model_start_s):
        return Correction(0)
    return Correction(kept.at_min, kept.tank_level_m, kept.link_open, kept.link_setting)


def _run_on(plan: Plan, state: Correction, until_min: int) -> Correction:
    """Left to itself. Past three weeks the start is forgotten, so whole weeks are skipped."""
    if state.at_min == until_min:
        return state
    skipped_min = max((until_min - int(state.at_min)) // _WEEK_MIN - 2, 0) * _WEEK_MIN
    end_min = until_min - skipped_min
    with HydraulicSolver(plan.network, run_settings(plan, DAY_MIN)) as solver:
        while (at_min := int(state.at_min)) < end_min:
            next_min = min(at_min + DAY_MIN, end_min)
            state = solver.solve(conditions=Conditions(at_min, (state,)), snapshots=[next_min]).states[next_min]
    return replace(state, at_min=until_min, demand_scale=None)


def _has_any(telemetry: Telemetry) -> bool:
    return bool(telemetry.tank_level_m or telemetry.pump_on or telemetry.total_demand_lps)


def _corrections(plan: Plan, watch: Watch, first: Correction) -> tuple[Correction, ...]:
    """Each point's newest reading in each half hour, and every switch of a pump."""
    start_min, telemetry = int(first.at_min), watch.telemetry
    now_min = max(int(watch.now_s - watch.model_start_s) // 60 // STEP_MIN * STEP_MIN, start_min)
    levels: dict[int, dict[str, float]] = {}
    pumps: dict[int, dict[str, bool]] = {}
    for tank, series in telemetry.tank_level_m.items():
        minutes, values = _by_step(watch, series, start_min, now_min)
        kept = _last_in_spell(minutes)
        for at_min, value in zip(minutes[kept].tolist(), values[kept].tolist(), strict=True):
            levels.setdefault(at_min, {})[tank] = value
    for pump, series in telemetry.pump_on.items():
        minutes, values = _by_step(watch, series, start_min, now_min)
        kept = _last_in_spell(minutes) | (np.diff(values > 0, prepend=False))
        for at_min, value in zip(minutes[kept].tolist(), values[kept].tolist(), strict=True):
            pumps.setdefault(at_min, {})[pump] = value > 0
    scales = _demand_scales(plan, watch, first, now_min)
    return tuple(
        Correction(at_min, levels.get(at_min, {}), pumps.get(at_min, {}), demand_scale=scales.get(at_min))
        for at_min in sorted({*levels, *pumps, *scales})
    )


def _by_step(
    watch: Watch, series: Series, start_min: int, end_min: int
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The newest reading in each step of the span, at that step's start."""
    minutes = ((series.time_s - watch.model_start_s) // (60 * STEP_MIN)).astype(np.intp) * STEP_MIN
    kept = (minutes >= start_min) & (minutes <= end_min) & (np.diff(minutes, append=-1) != 0)
    return minutes[kept], series.value[kept]


def _last_in_spell(minutes: NDArray[np.intp]) -> NDArray[np.bool_]:
    return np.diff(-(-minutes // SOLVE_EVERY_MIN), append=-1) != 0


def _demand_scales(plan: Plan, watch: Watch, first: Correction, now_min: int) -> dict[int, float]:
    """Measured over modelled demand in each half hour. Where there is no reading, as in the future, the day's mean."""
    if (series := watch.telemetry.total_demand_lps) is None:
        return {}
    start_min = int(first.at_min)
    minutes, measured = _by_step(watch, series, start_min, now_min)
    if not len(minutes):
        return {}
    settings = replace(run_settings(plan, now_min - start_min + STEP_MIN), pressure_driven=False)
    free = solve_hydraulics(plan.network, settings, conditions=Conditions(start_min, (first,)))
    modelled = np.maximum(free.consumed_m3s.sum(axis=1)[_rows_at(free, minutes)] * 1000, 1e-9)
    spell = minutes // SOLVE_EVERY_MIN * SOLVE_EVERY_MIN
    usual = measured.sum() / modelled.sum()
    scales = dict.fromkeys((spell + SOLVE_EVERY_MIN).tolist(), usual)
    scales |= {at: measured[spell == at].sum() / modelled[spell == at].sum() for at in np.unique(spell).tolist()}
    return {at_min: float(np.clip(scale, *_DEMAND_SCALES)) for at_min, scale in scales.items()}


def _rows_at(run: Hydraulics, minutes: NDArray[np.intp]) -> NDArray[np.intp]:
    return np.searchsorted(run.time_s, minutes * 60, side="right") - 1


def _gaps(plan: Plan, watch: Watch, settings: HydraulicSettings, first: Correction) -> tuple[Gap, ...]:
    network, telemetry, start_min = plan.network, watch.telemetry, int(first.at_min)
    if not _has_any(telemetry):
        return ()
    free = solve_hydraulics(network, settings, conditions=Conditions(start_min, (replace(first, demand_scale=1.0),)))
    gaps = []

    def compare(
        parameter: Literal["tank_level", "pump_state", "total_demand"],
        name: str | None,
        unit: str,
        series: Series,
        by_solution: NDArray[np.float64],
    ) -> None:
        minutes, measured = _by_step(watch, series, start_min, free.end_min - STEP_MIN)
        if not len(minutes):
            return
        moves_steadily = parameter == "tank_level"
        modelled = (
            np.interp(minutes * 60, free.time_s, by_solution)
            if moves_steadily
            else by_solution[_rows_at(free, minutes)]
        )
        time = datetime.fromtimestamp(watch.model_start_s + int(minutes[-1]) * 60, UTC)
        figures = {"measured": measured[-1], "modelled": modelled[-1], "mean_gap": np.abs(measured - modelled).mean()}
        gaps.append(Gap(parameter=parameter, id=name, unit=unit, time=time, **figures))

    for tank, series in telemetry.tank_level_m.items():
        compare("tank_level", tank, "m", series, free.pressure_m[:, network.node_index(tank)])
    for pump, series in telemetry.pump_on.items():
        compare("pump_state", pump, "", series, (free.flow_m3s[:, network.link_index(pump)] > 0).astype(np.float64))
    if telemetry.total_demand_lps:
        compare("total_demand", None, "L/s", telemetry.total_demand_lps, free.consumed_m3s.sum(axis=1) * 1000)
    return tuple(gaps)
