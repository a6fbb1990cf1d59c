"""Each cluster's front: search on a rough model, then score the finalists at the full step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cwstwin.decision.pareto import nondominated
from cwstwin.plan.model import Strategy
from cwstwin.planning.flushing.candidates import by_coverage, catches
from cwstwin.planning.flushing.clusters import EventCluster, thin_for_search
from cwstwin.planning.flushing.evaluation import Evaluator, Hydrants
from cwstwin.planning.flushing.objectives import figures, is_safe, objectives
from cwstwin.planning.flushing.search import Search
from cwstwin.planning.flushing.trial import FAILED, Trial
from cwstwin.planning.study.load import Study
from cwstwin.transport.fast import FastEngine

_ROUGH_HYDRAULICS_MIN, _ROUGH_TRANSPORT_MIN = 60, 15
_FINAL_ROUNDS = 3


@dataclass(frozen=True)
class Front:
    cluster: EventCluster
    scored: tuple[Strategy, ...]  # every safe finalist, after opening nothing
    strategies: tuple[Strategy, ...]  # those that no other beats, after opening nothing
    tried: int


def roughened(exact: Evaluator, study: Study) -> Evaluator:
    settings = exact.model.settings
    if not study.settings.flushing.rough_search:
        return exact
    fitting = range(settings.step_min, max(_ROUGH_TRANSPORT_MIN, settings.step_min) + 1, settings.step_min)
    step_min = max(step for step in fitting if settings.horizon_min % step == 0)
    rough = replace(settings, step_min=step_min, solve_every_min=_ROUGH_HYDRAULICS_MIN // step_min * step_min)
    return replace(exact, model=replace(exact.model, settings=rough))


def find_fronts(
    study: Study,
    exact: Evaluator,
    engine: FastEngine,
    clusters: Sequence[EventCluster],
    candidates: Hydrants,
    earlier: Mapping[str, Sequence[Hydrants]],
) -> list[Front]:
    """`earlier` holds each sensor's sets from a previous plan. They start the search, and are scored afresh."""
    searches = _search(study, exact, engine, [c for c in clusters if c.events and candidates], candidates, earlier)
    level, quota = study.settings.cvar_level, study.effort.finalists
    scored = {c.sensor: [figures(c, (), c.no_action, level)] for c in clusters}
    waiting = {sensor: search.ranked() for sensor, search in searches.items()}
    for sensor, sets in earlier.items():
        # The strategy in force must always be in the running, or the plan could get worse overnight.
        if (
            sensor in waiting
            and sets
            and 0 < len(sets[0]) <= study.settings.hydrants.max_open
            and set(sets[0]) <= set(candidates)
        ):
            waiting[sensor] = list(dict.fromkeys([sets[0], *waiting[sensor]]))
    for attempt in range(_FINAL_ROUNDS):
        wanted = []
        for cluster in clusters:
            # A finalist can prove unsafe at an opening time that the search left out. Smaller sets are safer.
            sets = waiting.get(cluster.sensor, [])
            short = max(
                (quota + 1) // (2 if attempt else 1) - len(scored[cluster.sensor]),
                attempt > 0 and len(scored[cluster.sensor]) == 1,
            )
            if attempt == _FINAL_ROUNDS - 1:
                sets.sort(key=len)
            wanted += [(cluster, hydrants) for hydrants in sets[:short]]
            del sets[:short]
        for (cluster, hydrants), outcomes in zip(
            wanted, exact.outcomes("Scoring finalists", wanted) if wanted else (), strict=True
        ):
            if is_safe(cluster, outcomes):
                scored[cluster.sensor].append(figures(cluster, hydrants, outcomes, level))
    return [
        Front(
            c,
            tuple(scored[c.sensor]),
            best_of(c, scored[c.sensor]),
            searches[c.sensor].tried if c.sensor in searches else 0,
        )
        for c in clusters
    ]


def best_of(cluster: EventCluster, strategies: Sequence[Strategy]) -> tuple[Strategy, ...]:
    if not cluster.events:
        return tuple(strategies)
    distinct = {objectives(cluster, strategy): strategy for strategy in reversed(strategies)}
    merits = sorted(distinct, key=lambda merit: (merit[2], merit))
    return tuple(distinct[merit] for merit, kept in zip(merits, nondominated(merits), strict=True) if kept)


def _search(
    study: Study,
    exact: Evaluator,
    engine: FastEngine,
    clusters: Sequence[EventCluster],
    candidates: Hydrants,
    earlier: Mapping[str, Sequence[Hydrants]],
) -> dict[str, Search]:
    effort, settings, rough = study.effort, study.settings, roughened(exact, study)
    thinned = [thin_for_search(c, effort.search_openings, study.hydraulics.horizon_min) for c in clusters]

    def trial(cluster: EventCluster, hydrants: Hydrants) -> Trial:
        return Trial(rough.model, hydrants, rough.duration_min, cluster.groups)

    undisturbed = rough.workers.run([trial(cluster, ()) for cluster in thinned])
    if rough is not exact and any(outcomes[:, FAILED].any() for outcomes in undisturbed):
        rough = exact  # the model does not run at the longer step
        undisturbed = rough.workers.run([trial(cluster, ()) for cluster in thinned])
    searches = []
    for whole, cluster, no_action in zip(clusters, thinned, undisturbed, strict=True):
        seeds = [*earlier.get(cluster.sensor, ()), *_promising(engine, whole, candidates, study)]
        seed = int(
            np.random.SeedSequence([settings.seed, study.network.node_index(cluster.sensor)]).generate_state(1)[0]
        )
        stand_in = replace(cluster, no_action=no_action)
        searches.append(
            Search(
                stand_in, candidates, settings.hydrants.max_open, effort.population, settings.cvar_level, seeds, seed
            )
        )

    for generation in range(effort.generations):
        rough.progress("Searching hydrant sets", generation, effort.generations)
        asked = [(search, hydrants) for search in searches for hydrants in search.ask()]
        results = rough.workers.run([trial(search.cluster, hydrants) for search, hydrants in asked])
        for (search, hydrants), outcomes in zip(asked, results, strict=True):
            search.record(hydrants, outcomes)
        for search in searches:
            search.advance()
    rough.progress("Searching hydrant sets", effort.generations, effort.generations)
    return {search.cluster.sensor: search for search in searches}


def _promising(engine: FastEngine, cluster: EventCluster, candidates: Hydrants, study: Study) -> list[Hydrants]:
    """Sets to start from: the hydrants that the most contaminant passes, together and alone."""
    rules = study.settings.hydrants
    shares, weights = catches(engine, cluster, candidates, rules.duration_min)
    order = [candidates[pick] for pick in by_coverage(shares, weights, study.effort.population // 2)]
    return [tuple(order[:size]) for size in range(2, rules.max_open + 1)] + [(hydrant,) for hydrant in order]
