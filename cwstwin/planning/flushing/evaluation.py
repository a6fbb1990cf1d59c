"""Scoring hydrant sets on whole clusters at the full step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cwstwin.planning.flushing.clusters import EventCluster
from cwstwin.planning.flushing.trial import FAILED, FLUSHED_KG, RETURN_MIN, Model, Outcomes, Trial
from cwstwin.planning.flushing.workers import Progress, Workers

_GROUPS_A_TRIAL = 4  # short trials keep the workers even, and little is lost if the plan is interrupted

Hydrants = tuple[str, ...]


@dataclass(frozen=True)
class Evaluator:
    model: Model
    duration_min: float
    workers: Workers
    progress: Progress

    def outcomes(
        self, stage: str, wanted: Sequence[tuple[EventCluster, Hydrants]], *, stop_if_unsafe: bool = True
    ) -> list[Outcomes]:
        trials = [
            [
                Trial(
                    self.model, hydrants, self.duration_min, cluster.groups[at : at + _GROUPS_A_TRIAL], stop_if_unsafe
                )
                for at in range(0, len(cluster.groups) if hydrants else 0, _GROUPS_A_TRIAL)
            ]
            for cluster, hydrants in wanted
        ]
        results = iter(self.workers.run([trial for some in trials for trial in some], partial(self.progress, stage)))
        return [
            np.concatenate([next(results) for _ in some]) if some else cluster.no_action
            for (cluster, _), some in zip(wanted, trials, strict=True)
        ]


def screen(
    evaluator: Evaluator,
    clusters: Sequence[EventCluster],
    candidates: Hydrants,
    flushed_percent: float,
    return_percent: float,
) -> list[EventCluster]:
    """Take out of each objective the events that even all the hydrants, at full flow, cannot help.

    An event whose run fails is kept: nothing shows that it cannot be helped.
    """
    model = evaluator.model
    unlimited = replace(evaluator, model=replace(model, settings=replace(model.settings, pressure_driven=False)))
    results = unlimited.outcomes("Screening events", [(c, candidates) for c in clusters], stop_if_unsafe=False)
    screened = []
    for cluster, outcomes in zip(clusters, results, strict=True):
        unknown, before_min = outcomes[:, FAILED] > 0, cluster.no_action[:, RETURN_MIN]
        flushed = outcomes[:, FLUSHED_KG] >= cluster.injected_kg * flushed_percent / 100
        returned = (before_min - outcomes[:, RETURN_MIN] >= before_min * return_percent / 100) | (return_percent == 0)
        screened.append(replace(cluster, for_flushed=flushed | unknown, for_return=returned | unknown))
    return screened
