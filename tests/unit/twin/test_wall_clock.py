"""The machine's clock can be set back, and the twin can be held up."""

import threading
from types import SimpleNamespace

import pytest

from cwstwin.app.twin.alerts import Alerts
from cwstwin.app.twin.analyst import Analyst
from cwstwin.app.twin.service import Service
from cwstwin.app.twin.worker import Worker
from tests.support.desk import at


@pytest.fixture
def clock(monkeypatch):
    """Both clocks of the twin's loop, which move only when told to."""
    clock = SimpleNamespace(wall_s=at(0), steady_s=1000.0)
    stand_in = SimpleNamespace(time=lambda: clock.wall_s, monotonic=lambda: clock.steady_s)
    for module in ("service", "analyst"):
        monkeypatch.setattr(f"cwstwin.app.twin.{module}.time", stand_in)
    return clock


@pytest.fixture
def jobs(monkeypatch):
    begun = []
    monkeypatch.setattr(Worker, "start", lambda _, job: begun.append(job))
    return begun


def test_a_clock_set_back_does_not_hold_up_the_analysis(desk, clock, jobs):
    desk.read("S1", 0, 0.5)
    analyst = Analyst(desk.site, desk.journal, desk.ledger, desk.plans, print)
    analyst._real.warm = analyst._drills.warm = desk.plans.current
    analyst.dispatch(at(60))
    clock.steady_s += 1
    analyst.dispatch(at(0))
    assert [job.task for job in jobs] == ["analyse"]


def test_a_clock_set_back_does_not_hold_up_a_repeated_notification(desk, monkeypatch):
    sent = []
    monkeypatch.setattr("cwstwin.adapters.notify.Notifier.send", lambda _, title, body: sent.append(title) or True)
    desk.read("S1", 0, 0.5)
    alerts = Alerts(desk.site, desk.home.journal, None)
    counts = []
    for minute in (600, 601, 0, 9, 10):
        alerts.check(at(minute), {})
        counts.append(len(sent))
    assert counts == [1, 1, 2, 2, 3]


def test_sensors_are_not_called_silent_while_the_backlog_of_a_journal_outage_may_come(desk, clock, jobs, monkeypatch):
    desk.wall_s = clock.wall_s
    desk.read_clean([0])
    stop = threading.Event()
    service = Service(desk.site, desk.journal, stop)  # never run, so it connects to nothing
    service.session.subscribed_steady_s = clock.steady_s

    def pass_time(seconds):
        clock.wall_s += seconds
        clock.steady_s += seconds

    def mend(_):
        pass_time(3600)
        desk.journal.db.execute("PRAGMA query_only = OFF")

    monkeypatch.setattr(stop, "wait", mend)
    desk.journal.db.execute("PRAGMA query_only = ON")
    pass_time(60)
    service._step([])
    assert (clock.wall_s, desk.alarms()) == (at(61), {})
    pass_time(60)
    service._step([])
    assert [kind for _, kind in desk.alarms()] == ["silent"] * 3
