"""When to analyse what. The real site has a worker of its own, so no drill can keep it waiting."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from cwstwin.adapters.journal.records import ANALYSIS_FAILURE, FOLLOW
from cwstwin.adapters.journal.writer import Journal
from cwstwin.app.site.model import Site
from cwstwin.app.twin.ledger import Ledger
from cwstwin.app.twin.plans import PlanCopies
from cwstwin.app.twin.worker import Finished, Job, Report, Worker
from cwstwin.errors import InputError
from cwstwin.live.case import Result
from cwstwin.live.clock import MINUTE_S
from cwstwin.live.incidents import Incident
from cwstwin.live.readings import REAL

_REFRESH_S = 5 * MINUTE_S  # of readings, between analyses
_FOLLOW_S = 15 * MINUTE_S
_SETTLE_WALL_S = 0.2  # for the other sensors' readings of the same moment
_LATE_WALL_S = 3.0  # between analyses for evidence that came late
_FOLLOW_WALL_S = 5.0  # when history is sent at speed
_PATIENCE_WALL_S = 10.0  # for a job whose results are no longer wanted
_log = logging.getLogger(__name__)


@dataclass
class _Progress:
    """How far the analysis of one run has come."""

    facts: object = None  # of the last job
    now_s: float = -math.inf
    wall_s: float = 0.0  # when it ended
    new_s: float | None = None  # the earliest reading that it has not seen
    not_before_wall_s: float = 0.0
    failures: int = 0
    problem: str | None = None


@dataclass
class _Lane:
    worker: Worker
    job: Job | None = None
    abandoned_wall_s: float | None = None
    warm: str | None = None  # the plan that it has loaded


class Analyst:
    def __init__(
        self, site: Site, journal: Journal, ledger: Ledger, plans: PlanCopies, deliver: Callable[[Report], None]
    ) -> None:
        self._journal, self._ledger, self._plans = journal, ledger, plans
        self._real, self._drills = _Lane(Worker(site, deliver)), _Lane(Worker(site, deliver))
        self._progress: dict[str, _Progress] = {REAL: _Progress()}
        self._drilled = False
        # Drills that the last stop cut short. One that was left open long ago is not worth the work.
        beat = journal.heartbeat()
        for run, wall_s in journal.runs().items():
            if beat and wall_s > beat.wall_s - _FOLLOW_S:
                self._progress[run] = _Progress()

    @property
    def problem(self) -> str | None:
        return self._progress[REAL].problem

    @property
    def analysing(self) -> tuple[str, ...]:
        return tuple(lane.job.incident.id for lane in (self._real, self._drills) if lane.job and lane.job.incident)

    def stop(self) -> None:
        for lane in (self._real, self._drills):
            lane.worker.kill()

    def notice(self, earliest_s: Mapping[str, float], commanded: Mapping[str, object], wall_s: float) -> None:
        """Note what a committed transaction brought."""
        for run in {*earliest_s, *commanded}:
            progress = self._progress.setdefault(run, _Progress())
            self._drilled |= run != REAL
            if run in earliest_s:
                progress.new_s = min(earliest_s[run], progress.new_s or math.inf)
            incident = self._ledger.monitor(run).casebook.incident
            if incident and progress.facts is None and not progress.not_before_wall_s:
                progress.not_before_wall_s = wall_s + _SETTLE_WALL_S

    def store(self, report: Report) -> None:
        """Call in a transaction. A result for an incident that has since been closed or reclassified is dropped."""
        job, news = report.job, report.news
        if job.incident is None:
            if isinstance(news, Result):
                self._journal.set_note(FOLLOW, news.summary)
            return
        monitor = self._ledger.change(job.incident.run)
        incident = monitor.casebook.incident
        if incident is None or _identity(incident) != _identity(job.incident):
            return
        self._ledger.outputs.collect(monitor)
        failure = news.failure if isinstance(news, Finished) else None
        try:
            if isinstance(news, Result):
                self._ledger.outputs.add_result(monitor, incident, news, job.now_s)
        except InputError as error:
            failure = str(error)
        if failure:
            monitor.log("analysis", f"The analysis failed: {failure}")
            self._ledger.outputs.add_result(monitor, incident, Result(ANALYSIS_FAILURE, {"reason": failure}), job.now_s)

    def finish(self, job: Job, finished: Finished, wall_s: float) -> None:
        lane = self._real if self._real.job is job else self._drills
        unwanted = lane.abandoned_wall_s is not None and job.incident is not None and self._is_void(job.incident)
        lane.job = lane.abandoned_wall_s = None
        if lane is self._drills and job.incident is None:
            return
        progress = self._progress.setdefault(job.incident.run if job.incident else REAL, _Progress())
        progress.wall_s = wall_s
        if finished.failure is None or unwanted:
            progress.failures, progress.problem = 0, None
            return
        _log.error(f"The analysis failed: {finished.failure}", extra={"task": job.task, "details": finished.details})
        progress.problem = f"The analysis failed, so there may be no forecast or live advice: {finished.failure}"
        progress.facts, progress.now_s = None, -math.inf
        progress.not_before_wall_s = wall_s + min(4.0**progress.failures, 600)
        progress.failures = min(progress.failures + 1, 10)
        lane.warm = None

    def dispatch(self, wall_s: float) -> None:
        for lane in (self._real, self._drills):
            if lane.job is not None:
                self._supervise(lane, lane.job, wall_s)
            elif job := self._next(lane, wall_s):
                lane.job = job
                lane.worker.start(job)

    def _supervise(self, lane: _Lane, job: Job, wall_s: float) -> None:
        if job.incident is None:
            return
        if lane.abandoned_wall_s is None:
            if _facts(self._ledger.monitor(job.incident.run).casebook.incident) != _facts(job.incident):
                lane.abandoned_wall_s = wall_s
                lane.worker.abandon()
        elif wall_s - lane.abandoned_wall_s > _PATIENCE_WALL_S and self._is_void(job.incident):
            lane.worker.kill()

    def _is_void(self, analysed: Incident) -> bool:
        return _identity(self._ledger.monitor(analysed.run).casebook.incident) != _identity(analysed)

    def _next(self, lane: _Lane, wall_s: float) -> Job | None:
        drills = sorted((run for run in self._progress if run != REAL), key=lambda run: self._progress[run].wall_s)
        for run in [REAL] if lane is self._real else drills:
            if job := self._due(run, wall_s):
                return job
        wanted = self._drilled if lane is self._drills else wall_s >= self._progress[REAL].not_before_wall_s
        if wanted and lane.warm != self._plans.current:
            lane.warm = self._plans.current
            return Job("warm up", lane.warm)
        return None

    def _due(self, run: str, wall_s: float) -> Job | None:
        progress = self._progress[run]
        if run != REAL and wall_s - progress.wall_s > _FOLLOW_S and progress.facts and progress.new_s is None:
            del self._progress[run]
        if wall_s < progress.not_before_wall_s:
            return None
        monitor = self._ledger.monitor(run)
        state, incident = monitor.state, monitor.casebook.incident
        now_s, idle_wall_s = state.known_until_s(wall_s), wall_s - progress.wall_s
        if incident is None:
            progress.facts, progress.not_before_wall_s = None, 0.0
            if run != REAL:
                del self._progress[run]
            if run != REAL or state.model_start_s is None or state.model_start_s > now_s:
                return None
            if abs(now_s - progress.now_s) < _FOLLOW_S or idle_wall_s < _FOLLOW_WALL_S:
                return None
            progress.now_s = now_s
            return Job("follow", self._plans.current, now_s, state.model_start_s)
        now_s = max(now_s, incident.detections[-1].time_s)
        fresh = progress.new_s is not None and (
            now_s - progress.now_s >= _REFRESH_S
            or idle_wall_s >= _REFRESH_S
            or (progress.new_s <= progress.now_s - MINUTE_S * (run == REAL) and idle_wall_s >= _LATE_WALL_S)
        )
        # Past the horizon a forecast has nothing left to say, unless an operator asks.
        spent = progress.now_s - incident.alarm_s > monitor.casebook.plan.record.hydraulics.horizon_min * MINUTE_S
        if progress.facts == _facts(incident) and (spent or not fresh):
            return None
        progress.facts, progress.now_s, progress.new_s = _facts(incident), now_s, None
        return Job("analyse", incident.plan, now_s, incident.model_start_s, incident)


def _identity(incident: Incident | None) -> object:
    return incident and (incident.id, incident.revision)


def _facts(incident: Incident | None) -> object:
    """What calls for a new analysis at once, even in the middle of one."""
    return incident and (
        _identity(incident),
        incident.opened_hydrants,
        incident.closed_valves,
        incident.unavailable_hydrants,
        incident.unavailable_valves,
        incident.samples,
        incident.what_ifs,
    )
