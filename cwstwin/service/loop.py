"""The twin's loop: take a batch of messages, commit it with its decisions, then publish and acknowledge."""

import logging
import queue
import sqlite3
import threading
import time
from contextlib import closing, suppress

from cwstwin.adapters.feeds.decoder import Decoder
from cwstwin.adapters.feeds.items import Decoded, Delivery
from cwstwin.adapters.feeds.sparkplug.host import NOTES
from cwstwin.adapters.journal.records import HEARTBEAT, Heartbeat
from cwstwin.adapters.journal.writer import Journal
from cwstwin.adapters.mqtt.connection import Connected, Event, Subscribed
from cwstwin.monitoring.clock import HOUR_S
from cwstwin.monitoring.readings import REAL
from cwstwin.service.analysis.scheduler import AnalysisScheduler
from cwstwin.service.analysis.worker import Finished, JobReport
from cwstwin.service.endpoints import Vitals
from cwstwin.service.exporter import CURSOR, Exporter
from cwstwin.service.notifications import SENT, AlarmNotifier, Standing, read_standing
from cwstwin.service.outputs import Outputs
from cwstwin.service.plans import PlanCopies
from cwstwin.service.presence import Presence
from cwstwin.service.processor import MessageProcessor
from cwstwin.service.repair import JournalKeeper
from cwstwin.service.retention import apply_retention
from cwstwin.service.stand_in import Overheard, StandIn
from cwstwin.site.home import Home
from cwstwin.site.model import Site

_MOST_WAITING = 20_000  # beyond this the broker keeps the backlog, not our memory
_MOST_A_BATCH = 500
_WAKE_S = 0.05
_BEAT_S = 0.5
_UPKEEP_S = 60.0
_RETRY_S = 1.0
_BACKLOG_S = 30.0  # after subscribing or an outage of the journal, before a sensor's silence is believed
_REJECT_LOG_S = 10.0
_OUT = {"state": "offline", "reason": "the journal cannot be written"}
_log = logging.getLogger(__name__)

_Arrival = Event | JobReport | Overheard


class Service:
    def __init__(self, site: Site, journal: Journal, stop: threading.Event) -> None:
        home, beat = Home(site.home), journal.heartbeat()
        self._site, self._journal, self._stop = site, journal, stop
        self._events: queue.Queue[_Arrival] = queue.Queue(_MOST_WAITING)
        self._decoder = site.decoder()
        self._decoder.sparkplug.restore(journal.notes(NOTES))
        self.plans = PlanCopies(site, home.plans, beat.plan if beat else None)
        self._decoder.name_contaminant(self.plans[self.plans.current].record.contaminant.name)
        self.presence = Presence(site, journal, self._decoder.filters, self._deliver)
        self.session = self.presence.session
        self.alerts = AlarmNotifier(site, home.journal, journal.note(SENT), self.plans)
        self.exporter = site.influxdb and Exporter(site.name, site.influxdb, home.journal, journal.note(CURSOR))
        self._processor = MessageProcessor(site, journal, self.plans)
        self._scheduler = AnalysisScheduler(site, journal, self._processor, self.plans, self._deliver)
        self.keeper = JournalKeeper(site, journal, self.plans)
        self.vitals = Vitals()
        self.standing: Standing | None = None  # what to notify while the journal is out
        self._beat_due_s = self._upkeep_due_s = self._reject_log_due_s = 0.0  # on the monotonic clock
        self._mended_steady_s = 0.0
        self._announced = False

    def run(self) -> None:
        """Until `stop` is set."""
        # A journal that cannot be written is ridden out in the loop, when there is a broker to tell.
        with suppress(sqlite3.Error):
            self._write([], beating=True)
            self._pass_on([])
        self.presence.start()
        try:
            while not self._stop.is_set():
                self._step(self._take_batch())
        finally:
            self._stop.set()
            self._scheduler.stop()
            with suppress(sqlite3.Error), self._journal.transaction():
                self._beat(time.time(), stopped=True)
            self.session.stop()

    def _deliver(self, event: _Arrival) -> None:
        while not self._stop.is_set():
            with suppress(queue.Full):
                return self._events.put(event, timeout=_RETRY_S)
        return None

    def _take_batch(self) -> list[_Arrival]:
        batch = []
        with suppress(queue.Empty):
            batch.append(self._events.get(timeout=_WAKE_S))
            while len(batch) < _MOST_A_BATCH:
                batch.append(self._events.get_nowait())
        return batch

    def _step(self, batch: list[_Arrival]) -> None:
        beating = time.monotonic() >= self._beat_due_s
        work = self._decode(batch, beating)
        try:
            if work or beating:
                self._write(work, beating)
        except sqlite3.Error as error:
            self._ride_out(error, batch, work)
            return
        if work or beating:
            self._pass_on(work)
        if any(isinstance(event, Subscribed) for event in batch):
            self._announce(self._journal)
        self.session.acknowledge(event for event in batch if isinstance(event, Delivery))
        if beating and self._is_subscribed():
            self.session.correct_retained()
            self._ask_for_births(self._decoder)
        self._scheduler.dispatch(time.time())

    def _ask_for_births(self, decoder: Decoder) -> None:
        for topic, payload in decoder.sparkplug.take_requests(time.time()):
            self.session.publish(topic, payload, qos=0)

    def _decode(self, batch: list[_Arrival], beating: bool) -> list[Decoded | JobReport]:
        work: list[Decoded | JobReport] = []
        for event in batch:
            if isinstance(event, Delivery):
                work.append(self._decoder.decode(event))
            elif isinstance(event, JobReport):
                work.append(event)
            elif not isinstance(event, Overheard):
                self.presence.notice(event)
            if isinstance(event, Connected):
                self._decoder.sparkplug.reconnect(time.time())
            self._announced &= not isinstance(event, Connected)
        # A value is unchanged only if no change is still on its way.
        if beating and self._is_listening() and self._events.empty():
            work.append(self._decoder.held(time.time()))
        return work

    def _ride_out(self, error: sqlite3.Error, batch: list[_Arrival], work: list[Decoded | JobReport]) -> None:
        """Decide in memory until the journal takes it all. Nothing is acknowledged meanwhile, so nothing is lost."""
        problem = f"The journal cannot be written ({error}). Alarms are still raised and notified, but the dashboard "
        problem += "stands still and commands are not carried out."
        self.vitals.journal_problem = problem
        _log.error(problem)
        self.session.announce(_OUT)
        with closing(StandIn(self._site, self._journal, self.plans, self._decoder, self._deliver)) as stand_in:
            retry_steady_s = 0.0
            while True:
                self._stand_in_for(stand_in, batch, work)
                self.vitals.journal_problem = " ".join(filter(None, (problem, stand_in.problem)))
                if is_due := time.monotonic() >= retry_steady_s:
                    try:
                        self.keeper.mend(error)
                        self._mended_steady_s = time.monotonic()
                        self._write(work := stand_in.backlog(), beating=True)
                        break
                    except sqlite3.Error as again:
                        error, retry_steady_s = again, time.monotonic() + _RETRY_S
                if self._stop.wait(_RETRY_S if stand_in.is_full else 0):
                    return
                batch = [] if stand_in.is_full else self._take_batch()
                work = self._decode(batch, beating=is_due)
            self._pass_on(work)
            for topic in stand_in.journal.retained().keys() - self._journal.retained().keys():
                self.session.publish(topic, "", retain=True)
            self.vitals.journal_problem = self.standing = None
            _log.info("The journal can be written again")
            self._announce(self._journal)
            self.session.acknowledge(stand_in.unacknowledged)

    def _stand_in_for(self, stand_in: StandIn, batch: list[_Arrival], work: list[Decoded | JobReport]) -> None:
        overheard = [stand_in.decoder.decode(event.message) for event in batch if isinstance(event, Overheard)]
        stand_in.unacknowledged += [event for event in batch if isinstance(event, Delivery) and event.qos]
        stand_in.take(work, overheard, time.time())
        self._publish(stand_in.processor.outputs)
        if overheard:
            self._ask_for_births(stand_in.decoder)
        self.standing = read_standing(stand_in.journal)
        self.vitals.alarms, self.vitals.incident_open = self.standing.alarms, self.standing.incident is not None
        if any(isinstance(event, Subscribed) for event in batch):
            self._announce(stand_in.journal)

    def _write(self, work: list[Decoded | JobReport], beating: bool) -> None:
        processor, wall_s, beat = self._processor, time.time(), None
        self.keeper.check()
        with processor.transaction(wall_s):
            if self.plans.adopt():
                processor.take_up_plan()
                self._decoder.name_contaminant(self.plans[self.plans.current].record.contaminant.name)
            for news in self.presence.store():
                processor.change(REAL).log(news)
            for news in self.keeper.unlogged:
                processor.log_repair(news)
            for key, note in self._decoder.sparkplug.unsaved().items():
                self._journal.set_note(key, note)
            for item in work:
                if isinstance(item, Decoded):
                    processor.take(item)
                else:
                    self._scheduler.store(item)
            if beating:
                processor.review(self._is_listening())
                beat = self._beat(wall_s)
            if beating and time.monotonic() >= self._upkeep_due_s:
                more = apply_retention(self._journal, processor, self._site.retention, bool(self.exporter), wall_s)
                self._upkeep_due_s = 0.0 if more else time.monotonic() + _UPKEEP_S
        self.keeper.unlogged.clear()
        self.presence.saved()
        self._decoder.sparkplug.saved()
        self.vitals.counts = self.vitals.counts + processor.counts
        if beat is not None:
            self._beat_due_s, real = time.monotonic() + _BEAT_S, processor.monitor(REAL)
            self.vitals.beat, self.vitals.newest_s, self.vitals.alarms = (
                beat,
                real.state.clock_s,
                tuple(real.alarm_list),
            )
            self.vitals.incident_open = real.incident_tracker.incident is not None
            self.vitals.influx_refusals = self.exporter.refused_writes if self.exporter else 0

    def _is_subscribed(self) -> bool:
        return self._announced and self.session.subscribed_steady_s is not None

    def _is_listening(self) -> bool:
        """Whether a reading that had been sent would be here by now."""
        since_s = self.session.subscribed_steady_s
        return since_s is not None and time.monotonic() - max(since_s, self._mended_steady_s) >= _BACKLOG_S

    def _publish(self, outputs: Outputs) -> None:
        for topic, payload, retain in outputs.outbox:
            self.session.publish(topic, payload, retain=retain)
        for run, entry in outputs.logged:
            about = {"action": entry.action, "drill": run, "incident": entry.incident, "user": entry.user}
            _log.log(logging.WARNING if entry.action == "alarm" else logging.INFO, "%s", entry.text, extra=about)

    def _pass_on(self, work: list[Decoded | JobReport]) -> None:
        """What may happen only after the commit."""
        processor = self._processor
        self._publish(processor.outputs)
        if processor.last_reject and time.monotonic() >= self._reject_log_due_s:
            self._reject_log_due_s = time.monotonic() + _REJECT_LOG_S
            about = {"topic": processor.last_reject.topic, "so_far": str(self.vitals.counts["rejected"])}
            _log.warning("Rejected: %s", processor.last_reject.reason, extra=about)
        self._scheduler.notice(processor.read, (run for run, _ in processor.outputs.logged))
        for item in work:
            if isinstance(item, JobReport) and isinstance(item.news, Finished):
                self._scheduler.finish(item.job, item.news)

    def _announce(self, journal: Journal) -> None:
        """The broker may have lost what it retained, or never had the last of it."""
        for topic, payload in journal.retained().items():
            self.session.publish(topic, payload, retain=True)
        self.session.correct_retained()
        self.session.announce({"state": "online"} if journal is self._journal else _OUT)
        self._announced = True

    def _beat(self, wall_s: float, stopped: bool = False) -> Heartbeat:
        beat = Heartbeat(
            wall_s=wall_s,
            stopped=stopped,
            plan=self.plans.current,
            broker_problem=self.session.problem,
            session_problem=self.presence.problem(wall_s),
            sparkplug_problem=self._decoder.sparkplug.problem(wall_s),
            influx_problem=self.exporter.problem if self.exporter else None,
            influx_backlog=self.exporter.backlog if self.exporter else 0,
            analysis_problem=self._scheduler.problem,
            plan_problem=self.plans.problem,
            journal_problem=self.keeper.fresh_news(wall_s, for_s=HOUR_S),
            notify_problem=self.alerts.problem,
            analysing=self._scheduler.analysing,
        )
        self._journal.set_note(HEARTBEAT, beat.model_dump())
        self._journal.set_note(SENT, self.alerts.due)
        if self.exporter:
            self._journal.set_note(CURSOR, self.exporter.cursor)
        return beat
