"""Starting and stopping the twin: its home, its lock and its background threads."""

import gc
import logging
import os
import sqlite3
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from filelock import FileLock, Timeout

from cwstwin.adapters.journal.reader import read_journal
from cwstwin.adapters.journal.records import SITE
from cwstwin.adapters.journal.writer import Journal
from cwstwin.errors import InputError
from cwstwin.service.endpoints import Endpoints
from cwstwin.service.loop import Service
from cwstwin.service.repair import recover_journal
from cwstwin.site.home import Home
from cwstwin.site.model import Site

_PLAN_POLL_S = 1.0
_PLAN_PRUNE_S = 3600.0
_ALERT_POLL_S = 0.5
_BROKER_OUTAGE_S = 120.0  # shorter ones lose nothing, and should wake nobody
_OBJECTS_A_COLLECTION = 50_000
_RESERVE_BYTES = 2**18
_log = logging.getLogger(__name__)


def run_twin(site: Site, stop: threading.Event, on_start: Callable[[], None]) -> None:
    """Serve until `stop` is set."""
    home = Home(site.home)
    with ExitStack() as stack:
        stack.enter_context(hold(home))
        stack.enter_context(_room_to_open(home))
        news = recover_journal(home)
        journal = stack.enter_context(closing(Journal(home.journal)))
        if (owner := journal.note(SITE)) not in (None, site.name):
            raise InputError(f"{home.folder} is the home of site {owner!r}, not {site.name!r}. Give another --home.")
        service = Service(site, journal, stop)
        if news:
            service.keeper.tell(news)
        if site.endpoints.port is not None:
            stack.enter_context(closing(Endpoints(site, service.vitals)))
        service.keeper.save_site()
        _repeat("plans", service.plans.poll, _PLAN_POLL_S, stop)
        _repeat("plan copies", lambda: _prune_plans(service, home), _PLAN_PRUNE_S, stop)
        if service.alerts.enabled:
            _repeat("notifications", _alerting(service), _ALERT_POLL_S, stop)
        if exporter := service.exporter:
            _repeat("influxdb", lambda: exporter.run(stop), _PLAN_POLL_S, stop)
        # The loop gives up the interpreter at every SQL statement, and should not wait long to get it back.
        sys.setswitchinterval(0.001)
        # A batch of readings is thousands of short-lived objects, and looking for cycles among them is wasted.
        gc.freeze()
        gc.set_threshold(_OBJECTS_A_COLLECTION)
        try:
            on_start()
            service.run()
        except sqlite3.Error as error:
            raise InputError(
                f"{home.journal} cannot be used: {error}. Check free space, or restore a backup."
            ) from None


def hold(home: Home) -> ExitStack:
    """The system lets go of the lock when its process dies, so a crash leaves nothing to clear."""
    held = ExitStack()
    try:
        home.folder.mkdir(parents=True, exist_ok=True)
        held.enter_context(FileLock(home.lock, timeout=1))
    except Timeout:
        raise InputError(f"Another twin is running in {home.folder}. Stop it, or give another --home.") from None
    except OSError as error:
        raise InputError(f"{home.folder} cannot be the home: {error.strerror}. Give a folder you can write.") from None
    return held


@contextmanager
def _room_to_open(home: Home) -> Iterator[None]:
    """SQLite needs a little space even to read a journal, so a stopped twin holds some back against a full disk."""
    with suppress(OSError):
        home.reserve.unlink()
    try:
        yield
    finally:
        with suppress(OSError):
            home.reserve.write_bytes(os.urandom(_RESERVE_BYTES))  # which no file system can compress away


def _repeat(name: str, task: Callable[[], None], every_s: float, stop: threading.Event) -> None:
    def loop() -> None:
        while not stop.wait(every_s):
            try:
                task()
            except Exception:
                _log.exception("A background task failed, and will run again", extra={"task": name})

    threading.Thread(target=loop, name=name, daemon=True).start()


def _prune_plans(service: Service, home: Home) -> None:
    with read_journal(home.journal) as journal:
        incidents = journal.incidents()
    service.plans.prune({incident.plan for incident in incidents}, {i.plan for i in incidents if i.is_open})


def _alerting(service: Service) -> Callable[[], None]:
    well_wall_s = time.time()

    def check() -> None:
        nonlocal well_wall_s
        wall_s, problem = time.time(), service.session.problem
        well_wall_s = well_wall_s if problem else wall_s
        outages = {
            "journal": service.vitals.journal_problem,
            f"repair {service.keeper.news_wall_s}": service.keeper.fresh_news(wall_s),
            "broker": wall_s - well_wall_s > _BROKER_OUTAGE_S and problem,
            "session": service.presence.fresh_loss(wall_s),
        }
        service.alerts.check(wall_s, {part: text for part, text in outages.items() if text}, service.standing)

    return check
