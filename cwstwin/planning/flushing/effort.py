"""How much work the choice of hydrants does where the study does not say."""

from dataclasses import dataclass, replace
from typing import Any

from cwstwin.planning.study.settings import StudySettings

_USUAL_OPENINGS, _MOST_EXTRA_EFFORT = 48, 4


@dataclass(frozen=True)
class FlushingEffort:
    """Each opening time costs a hydraulic run for each hydrant set, so a larger network gets fewer of both."""

    max_candidates: int  # the hydrants tried for each place in a set; for NSGA-III, all that are searched
    population: int  # of NSGA-III
    generations: int  # of NSGA-III, or the hydrants that the default search tries to swap
    search_openings: int  # the most opening times for which the search simulates a cluster
    finalists: int  # hydrant sets a cluster that are scored at the full step
    sensitivity_hours: tuple[float, ...]
    moved_openings: int  # the opening times behind a cluster's figures, where events can be moved to share them
    all_openings: int  # the most over all clusters, where they cannot
    follow_min: int  # how long after the closing time a rough trial goes on
    check_min: int  # and a rough check of pressure
    rough_search: bool = True  # on hourly hydraulics
    drop_early: bool = False  # NSGA-III gives up on a set once some opening times suggest that it is beaten
    local_search: bool = False  # spends on the front's neighbours what the generations saved by repeating sets


# fmt: off
_PAPER = FlushingEffort(23, 92, 80, 48, 28, (1, 2, 3, 4, 6, 8), 24, 2000, 0, 1440)
_BY_NODES = {  # candidates, population, generations, search openings, finalists, hours, moved, all, follow, check
    300:    FlushingEffort(20, 21, 6, 12, 5, (1, 2, 4, 8), 6, 600, 360, 720),
    1500:   FlushingEffort(12, 15, 3,  8, 4, (2, 4, 8),    4, 150,  60, 240),
    6000:   FlushingEffort( 8, 10, 2,  6, 3, (2, 4, 8),    3,  60,   0,  60),
    10**9:  FlushingEffort( 8, 10, 2,  6, 2, (2, 4),       3,  40,   0,  60),
}
# fmt: on


def flushing_effort(settings: StudySettings, nodes: int) -> FlushingEffort:
    effort = _PAPER if settings.preset == "paper" else next(e for most, e in _BY_NODES.items() if nodes <= most)
    given: dict[str, Any] = {name: value for name, value in settings.flushing if name in vars(effort)}
    given["max_candidates"] = settings.hydrants.max_candidates
    if settings.flushing_objectives == "paper" and settings.preset != "paper":
        effort = replace(effort, generations=effort.generations + 2, finalists=2 * effort.finalists)
    return replace(effort, **{name: value for name, value in given.items() if value is not None})


def with_time_to_spare(effort: FlushingEffort, settings: StudySettings, openings: int) -> FlushingEffort:
    """Few opening times make every hydrant set cheap to try, so the quick preset then tries more."""
    factor = min(_USUAL_OPENINGS // max(openings, 1), _MOST_EXTRA_EFFORT)
    if settings.preset != "quick" or factor <= 1:
        return effort
    more: dict[str, Any] = {
        name: getattr(effort, name) * factor for name in ("generations", "finalists", "search_openings")
    }
    if factor == _MOST_EXTRA_EFFORT:  # better spent on the exact model than on still more generations
        more |= {"generations": effort.generations * 2, "rough_search": False}
    unset = {name: value for name, value in more.items() if getattr(settings.flushing, name) is None}
    return replace(effort, local_search=True, **unset)
