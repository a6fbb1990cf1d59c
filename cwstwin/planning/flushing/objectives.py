"""From a trial's outcomes to a strategy's figures, its safety and its objectives."""

import numpy as np
from numpy.typing import NDArray

from cwstwin.decision.risk import cvar, cvar_of_gain
from cwstwin.plan.model import Strategy
from cwstwin.planning.flushing.clusters import EventCluster
from cwstwin.planning.flushing.trial import CENSORED, CONSUMED_KG, FAILED, FLUSHED_KG, RETURN_MIN, STARVED, Outcomes

# Differences under these shares of the mass injected are ties: no model is that good.
_FLUSHED_RESOLUTION = 1e-4
_CONSUMED_RESOLUTION = 1e-3
_TIE_BREAK = 1e-3  # so small that mass consumed only orders what is otherwise equal


def figures(cluster: EventCluster, hydrants: tuple[str, ...], outcomes: Outcomes, level: float) -> Strategy:
    if not cluster.events:
        return Strategy.model_validate(dict.fromkeys(Strategy.model_fields, 0.0) | {"hydrants": ()})
    weights = cluster.weights
    flushed, returned = (kept if kept.any() else ~kept for kept in (cluster.for_flushed, cluster.for_return))
    mean = np.average(outcomes, axis=0, weights=weights)
    return Strategy(
        hydrants=hydrants,
        cvar_flushed_kg=cvar_of_gain(outcomes[flushed, FLUSHED_KG], weights[flushed], level),
        cvar_return_min=cvar(outcomes[returned, RETURN_MIN], weights[returned], level),
        cvar_consumed_kg=cvar(outcomes[:, CONSUMED_KG], weights, level),
        mean_flushed_kg=mean[FLUSHED_KG],
        mean_consumed_kg=mean[CONSUMED_KG],
        censored_share=mean[CENSORED],
        cvar_return_censored=bool(outcomes[returned, CENSORED].any()),
        harmed_share=float(np.average(harmed(cluster, outcomes), weights=weights)),
    )


def harmed(cluster: EventCluster, outcomes: Outcomes) -> NDArray[np.bool_]:
    return outcomes[:, CONSUMED_KG] > cluster.no_action[:, CONSUMED_KG] + _CONSUMED_RESOLUTION * cluster.injected_kg


def fault(cluster: EventCluster, outcomes: Outcomes) -> str | None:
    """Why a hydrant set is unsafe, if it is."""
    if outcomes[:, FAILED].any():
        return "could not be solved"
    if outcomes[:, STARVED].any():
        return "took a consumer under the required pressure"
    rise_kg = (outcomes[:, CONSUMED_KG] - cluster.no_action[:, CONSUMED_KG]) * cluster.weights
    return "raised the mean mass consumed" if rise_kg.sum() > 0 else None


def objectives(cluster: EventCluster, strategy: Strategy) -> tuple[float, float, float]:
    """All to be minimised. CVaR of mass consumed stands in for an objective that screening left no events for."""
    injected_kg = float(np.average(cluster.injected_kg, weights=cluster.weights))

    def steps(mass_kg: float, resolution: float) -> int:
        return round(mass_kg / injected_kg / resolution)

    stand_in = steps(strategy.cvar_consumed_kg, _CONSUMED_RESOLUTION)
    flushed = -steps(strategy.cvar_flushed_kg, _FLUSHED_RESOLUTION) if cluster.for_flushed.any() else stand_in
    returned = round(strategy.cvar_return_min) if cluster.for_return.any() else stand_in
    tie_break = steps(strategy.mean_consumed_kg, _CONSUMED_RESOLUTION) * _CONSUMED_RESOLUTION * _TIE_BREAK
    return flushed, returned + tie_break, len(strategy.hydrants)
