"""Keeping the hydraulics in step with the site's clock and its telemetry. Minutes count from the model's time zero."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from cwstwin.analysis.inputs import Json, TelemetryWindow
from cwstwin.analysis.results import STATE_FORMAT, Anchor, NetworkState
from cwstwin.analysis.state.telemetry import SOLVE_EVERY_MIN, STEP_MIN, corrections_by, gaps_from, has_any, rows_at
from cwstwin.errors import refuse_newer_format
from cwstwin.network.hydraulics import Hydraulics
from cwstwin.network.model import LinkKind, NodeKind
from cwstwin.network.scenario import Conditions, Correction, HydraulicSettings
from cwstwin.network.solver import HydraulicSolver, solve_hydraulics
from cwstwin.plan.model import Plan

DAY_MIN = 1440
_WEEK_MIN = 7 * DAY_MIN
_ANCHOR_AGE_MIN = 25 * 60  # so that an incident's search can start from the anchor


def run_settings(plan: Plan, horizon_min: int, solve_every_min: int | None = SOLVE_EVERY_MIN) -> HydraulicSettings:
    return replace(plan.record.hydraulics, horizon_min=horizon_min, step_min=STEP_MIN, solve_every_min=solve_every_min)


def follow(plan: Plan, window: TelemetryWindow) -> Json:
    """The model brought up to the present, as a `NetworkState`."""
    window = started_by(window, window.now_s)
    network, now_min = plan.network, _now_min(window)
    conditions = conditions_from(plan, window, max(now_min - _ANCHOR_AGE_MIN, 0) // 60 * 60)
    start_min = conditions.start_min
    settings = run_settings(plan, now_min - start_min + STEP_MIN)
    run = solve_hydraulics(network, settings, conditions=conditions, snapshots=[start_min])
    row, first = rows_at(run, np.array([now_min]))[0], run.states[start_min]
    tanks, pumps = network.node_kind == NodeKind.TANK, network.link_kind == LinkKind.PUMP
    return NetworkState(
        time=datetime.fromtimestamp(window.model_start_s + now_min * 60, UTC),
        tank_level_m={network.node_ids[tank]: run.pressure_m[row, tank] for tank in np.flatnonzero(tanks)},
        pump_on={network.link_ids[pump]: bool(run.flow_m3s[row, pump] > 0) for pump in np.flatnonzero(pumps)},
        total_demand_lps=run.consumed_m3s[row].sum() * 1000,
        gaps=gaps_from(window, _uncorrected(plan, first, now_min)) if has_any(window.telemetry) else (),
        anchor=Anchor(
            network=network.digest,
            model_start_s=window.model_start_s,
            at_min=start_min,
            tank_level_m=dict(first.tank_level_m),
            link_open=dict(first.link_open),
            link_setting=dict(first.link_setting),
            held_open=first.held_open,
        ),
    ).model_dump(mode="json")


def started_by(window: TelemetryWindow, time_s: float) -> TelemetryWindow:
    """With the model's start moved back by whole days, if it comes after this moment."""
    days = max(np.ceil((window.model_start_s - time_s) / 86_400), 0)
    return replace(window, model_start_s=window.model_start_s - float(days) * 86_400)


def conditions_from(plan: Plan, window: TelemetryWindow, start_min: int) -> Conditions:
    """For a run that starts then, and is corrected by telemetry until now."""
    anchor = _anchor(plan, window)
    if anchor.at_min > start_min + 2 * 60:  # too recent to look back from
        anchor = Correction(0)
    start_min = max(start_min, int(anchor.at_min))
    first = _run_on(plan, anchor, start_min)
    now_min = max(_now_min(window), start_min)
    corrections = corrections_by(window, _uncorrected(plan, first, now_min)) if has_any(window.telemetry) else ()
    return Conditions(start_min, (first, *corrections) if first != Correction(0) else corrections)


def _anchor(plan: Plan, window: TelemetryWindow) -> Correction:
    if not window.state:
        return Correction(0)
    refuse_newer_format("The stored network state", window.state["format"], STATE_FORMAT)
    kept = Anchor.model_validate(window.state["anchor"])
    if (kept.network, kept.model_start_s) != (plan.network.digest, window.model_start_s):
        return Correction(0)
    return Correction(kept.at_min, kept.tank_level_m, kept.link_open, kept.link_setting, held_open=kept.held_open)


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


def _uncorrected(plan: Plan, first: Correction, now_min: int) -> Hydraulics:
    start_min = int(first.at_min)
    conditions = Conditions(start_min, (replace(first, demand_scale=1.0),))
    settings = run_settings(plan, now_min - start_min + STEP_MIN)
    return solve_hydraulics(plan.network, settings, conditions=conditions, snapshots=[start_min])


def _now_min(window: TelemetryWindow) -> int:
    return int(window.now_s - window.model_start_s) // 60 // STEP_MIN * STEP_MIN
