"""One run: plan, check, and publish or report."""

import logging
import multiprocessing
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from cwstwin.adapters.notify import Notifier
from cwstwin.app.nightly.replan import Answer, Job, serve_job
from cwstwin.app.nightly.review import changes, check_detection, check_plan
from cwstwin.app.site.model import Site
from cwstwin.errors import InputError
from cwstwin.plan.shelf import Entry, Shelf, current_plan_folder
from cwstwin.plan.store import load_plan

_log = logging.getLogger(__name__)
_NOTIFY_WAITS_S = (0, 5, 30)


class BusyError(InputError):
    """Another process is doing the same on this shelf."""


@contextmanager
def alone(shelf: Shelf, task: str) -> Iterator[None]:
    lock = FileLock(shelf.folder / f".{task}.lock", timeout=0)
    try:
        shelf.folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise BusyError(f"Another process is {task} for {shelf.folder}. Stop it, or wait for it.") from None
    except OSError as error:
        raise InputError(f"{shelf.folder} cannot be written: {error.strerror}. Check the path and access.") from None
    try:
        yield
    finally:
        lock.release()


def run_once(site: Site, notifier: Notifier, stop: threading.Event, *, by: str, again: bool = False) -> Entry | None:
    """None if `stop` came first; the next run then resumes the work. A failure leaves the live plan as it is."""
    shelf = Shelf(site.plan)
    try:
        with alone(shelf, "planning"):
            return _run(site, shelf, stop, by, again)
    except BusyError:
        raise
    except Exception as error:
        known = isinstance(error, InputError | OSError)
        if not known:
            _log.exception("The run failed")
        return _fail(site, notifier, stop, by, str(error) if known else f"The run failed ({error!r}). See its log.")


def publish_by_hand(site: Site, folder: Path, *, by: str) -> Entry:
    """Make live a plan from `cwstwin plan`. This is how sensors are moved or taken out."""
    shelf = Shelf(site.plan)
    source = current_plan_folder(folder)
    if source.resolve() == shelf.folder.resolve() or source.resolve() in shelf.folder.resolve().parents:
        raise InputError(f"{folder} holds the site's own plans. Give a folder that `cwstwin plan --out` wrote.")
    new, old = load_plan(source), None
    check_plan(site, new)
    shelf.adopt(by=by)
    with suppress(InputError):  # there may be none, or this may replace a damaged one
        old = load_plan(current_plan_folder(shelf.folder))
    return _publish(site, shelf, source, changes(old, new), by)


def _run(site: Site, shelf: Shelf, stop: threading.Event, by: str, again: bool) -> Entry | None:
    shelf.adopt(by=by)
    version, scratch = shelf.live(), shelf.folder / ".work"
    live, newest = (shelf.plan_folder(version), shelf.plan_folder(shelf.versions()[0])) if version else (None, None)
    job = Job(site.nightly, live, newest, scratch / "plan", scratch / "trials", again)
    try:
        answer = _in_own_process(job, stop)
        if answer is None:
            return None
        if answer.outcome == "failed":
            raise InputError(answer.text)
        if answer.outcome == "unchanged":
            return shelf.record("unchanged", [answer.text], by=by)
        if shelf.live() != version:
            return shelf.record("unchanged", [f"{shelf.live()} was made live during the run, and stays."], by=by)
        new, old = load_plan(job.out), load_plan(live) if live else None  # read back as the twin will read it
        check_plan(site, new)
        if old:
            check_detection(site, new, old)
        return _publish(site, shelf, job.out, changes(old, new), by)
    finally:
        shutil.rmtree(job.out, ignore_errors=True)


def _publish(site: Site, shelf: Shelf, source: Path, summary: list[str], by: str) -> Entry:
    def copy(target: Path) -> None:
        shutil.copytree(source, target, dirs_exist_ok=True)
        load_plan(target)

    return shelf.publish(copy, summary, by=by, keep=site.nightly.keep)


def _in_own_process(job: Job, stop: threading.Event) -> Answer | None:
    context = multiprocessing.get_context("spawn")
    answers, theirs = context.Pipe(duplex=False)
    process = context.Process(target=serve_job, args=(job, theirs), name="replan")
    process.start()
    theirs.close()
    limit_h = job.settings.time_limit_h
    deadline = time.monotonic() + limit_h * 3600
    try:
        while not answers.poll(0.2):
            if stop.is_set():
                return None
            if time.monotonic() > deadline:
                return Answer("failed", f"Planning took over {limit_h:g} h. Raise time_limit_h or workers.")
        answer: Answer = answers.recv()
        process.join(10)
        return answer
    except (EOFError, OSError):
        if stop.wait(1):  # a service manager signals every process at once
            return None
        return Answer("failed", "The planner ended abruptly, often for lack of memory. Try fewer workers.")
    finally:
        process.kill()
        process.join()
        answers.close()


def _fail(site: Site, notifier: Notifier, stop: threading.Event, by: str, reason: str) -> Entry:
    """Notifies even when the shelf cannot be written, as on a full disk."""
    shelf = Shelf(site.plan)
    try:
        entry = shelf.record("failed", [reason], by=by)
        state = f"Plan {entry.version} stays live." if entry.version else "There is no plan yet."
    except (InputError, OSError):
        entry = Entry(time=datetime.now(UTC), outcome="failed", version=None, by=by, summary=(reason,))
        state = "The live plan was not changed."
    for wait_s in _NOTIFY_WAITS_S:
        stop.wait(wait_s)
        if notifier.send(f"{site.name}: nightly planning failed", f"{reason}\n{state}"):
            return entry
    _log.error("The failure could not be sent. Check the addresses under [notifications].")
    return entry
