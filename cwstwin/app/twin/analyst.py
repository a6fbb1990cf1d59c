"""Running the analysis. The real site has a worker of its own, so no drill can keep it waiting."""

import logging
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from cwstwin.adapters.journal.records import ANALYSIS_FAILURE, FOLLOW
from cwstwin.adapters.journal.writer import Journal
from cwstwin.app.site.model import Site
from cwstwin.app.twin.ledger import Ledger
from cwstwin.app.twin.pace import Pace, facts, identity
from cwstwin.app.twin.plans import PlanCopies
from cwstwin.app.twin.worker import Finished, Job, Report, Worker
from cwstwin.errors import InputError
from cwstwin.live.case import Result
from cwstwin.live.clock import MINUTE_S
from cwstwin.live.incidents import Incident
from cwstwin.live.readings import REAL

_PATIENCE_STEADY_S = 10.0  # for a job whose results are no longer wanted
_LONGEST_JOB_STEADY_S = 3600.0  # far beyond the largest network's: such a job has hung
_CUT_SHORT_WALL_S = 900.0  # a drill that was active this long before the last stop is taken up again
_log = logging.getLogger(__name__)


@dataclass
class _Lane:
    worker: Worker
    job: Job | None = None
    started_steady_s: float = 0.0
    abandoned_steady_s: float | None = None
    warm: str | None = None  # the plan that it has loaded


class Analyst:
    def __init__(
        self, site: Site, journal: Journal, ledger: Ledger, plans: PlanCopies, deliver: Callable[[Report], None]
    ) -> None:
        self._journal, self._ledger, self._plans = journal, ledger, plans
        self._real, self._drills = _Lane(Worker(site, deliver)), _Lane(Worker(site, deliver))
        self._paces: dict[str, Pace] = defaultdict(Pace, {REAL: Pace()})
        self.problem: str | None = None  # the real site's; a drill's shows in its incident
        if beat := journal.heartbeat():
            self.notice((), (run for run, wall_s in journal.runs().items() if wall_s > beat.wall_s - _CUT_SHORT_WALL_S))

    @property
    def analysing(self) -> tuple[str, ...]:
        return tuple(lane.job.incident.id for lane in (self._real, self._drills) if lane.job and lane.job.incident)

    def stop(self) -> None:
        for lane in (self._real, self._drills):
            lane.worker.kill()

    def notice(self, read: Iterable[str], changed: Iterable[str]) -> None:
        """The runs to which a committed transaction brought readings, and those that it changed otherwise."""
        for run in read:
            self._paces[run].unseen = self._paces[run].stirred = True
        for run in changed:
            self._paces[run].stirred = True

    def store(self, report: Report) -> None:
        """Call in a transaction. A result for an incident that has since been closed or reclassified is dropped."""
        job, news = report.job, report.news
        if job.incident is None:
            if isinstance(news, Result):
                self._journal.set_note(FOLLOW, news.summary)
            return
        monitor = self._ledger.change(job.incident.run)
        incident = monitor.casebook.incident
        if incident is None or identity(incident) != identity(job.incident):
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

    def finish(self, job: Job, finished: Finished) -> None:
        lane = self._real if self._real.job is job else self._drills
        abandoned = lane.abandoned_steady_s is not None
        failure = None if abandoned else finished.failure  # if it matters, the next job will meet it too
        lane.job = lane.abandoned_steady_s = None
        if failure:
            _log.error(f"The analysis failed: {failure}", extra={"task": job.task, "details": finished.details})
        if lane is self._real and not abandoned and (failure or job.task != "warm up"):
            self.problem = failure and f"The analysis failed, so there may be no forecast or live advice: {failure}"
        if job.task != "warm up":
            pace = self._paces[job.incident.run if job.incident else REAL]
            pace.end(job.incident, time.monotonic(), failed=failure is not None, abandoned=abandoned)

    def dispatch(self, wall_s: float) -> None:
        for lane in (self._real, self._drills):
            if lane.job is not None:
                self._supervise(lane, lane.job, time.monotonic())
            elif job := self._next(lane, wall_s):
                lane.job, lane.started_steady_s = job, time.monotonic()
                lane.worker.start(job)

    def _supervise(self, lane: _Lane, job: Job, steady_s: float) -> None:
        if steady_s - lane.started_steady_s > _LONGEST_JOB_STEADY_S:
            lane.worker.kill()
        if job.incident is None:
            return
        if lane.abandoned_steady_s is None:
            if facts(self._ledger.monitor(job.incident.run).casebook.incident) != facts(job.incident):
                lane.abandoned_steady_s = steady_s
                lane.worker.abandon()
        elif steady_s - lane.abandoned_steady_s > _PATIENCE_STEADY_S and self._is_void(job.incident):
            lane.worker.kill()

    def _is_void(self, analysed: Incident) -> bool:
        return identity(self._ledger.monitor(analysed.run).casebook.incident) != identity(analysed)

    def _next(self, lane: _Lane, wall_s: float) -> Job | None:
        runs = [run for run, pace in self._paces.items() if run != REAL and pace.stirred]
        runs = [REAL] if lane is self._real else sorted(runs, key=lambda run: self._paces[run].ended_steady_s)
        for run in runs:
            try:
                if job := self._due(run, wall_s):
                    return job
            except (InputError, sqlite3.Error) as error:
                _log.error(f"A run cannot be analysed: {error}", extra={"drill": run})
                self._paces[run].stirred = False
        # The drills' worker gets ready when a drill begins, or else once the real site's has nothing to do.
        if (runs or self._real.job is None) and lane.warm != self._plans.current:
            lane.warm = self._plans.current
            return Job("warm up", lane.warm)
        return None

    def _due(self, run: str, wall_s: float) -> Job | None:
        monitor, pace = self._ledger.monitor(run), self._paces[run]
        incident, start_s = monitor.casebook.incident, monitor.state.model_start_s
        now_s = monitor.state.known_until_s(wall_s)
        if incident is not None:
            now_s = max(now_s, incident.detections[-1].time_s)
            horizon_s = monitor.casebook.plan.record.hydraulics.horizon_min * MINUTE_S
            if pace.take_analysis(incident, now_s, horizon_s, time.monotonic()):
                return Job("analyse", incident.plan, now_s, incident.model_start_s, incident)
        elif run != REAL:
            del self._paces[run]
        elif start_s is not None and start_s <= now_s and pace.take_follow(now_s, time.monotonic()):
            return Job("follow", self._plans.current, now_s, start_s)
        return None
