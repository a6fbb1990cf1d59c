"""Putting a home right when its journal is damaged or gone."""

import logging
import math
import sqlite3
import time
from contextlib import closing, suppress

from cwstwin.adapters.journal.recovery import Recovery, find_damage, rebuild
from cwstwin.adapters.journal.schema import is_damage, open_for_repair
from cwstwin.adapters.journal.writer import Journal
from cwstwin.errors import InputError
from cwstwin.files.atomic import write_atomically
from cwstwin.messages import Message
from cwstwin.service.plans import PlanCopies
from cwstwin.site.home import Home
from cwstwin.site.model import Site

_NOTIFIED_S = 30.0  # long enough to be sent, and too short to be repeated
_REBUILD_GAP_S = 60.0  # a failing disk must not be filled with copies
_log = logging.getLogger(__name__)


def recover_journal(home: Home, thorough: bool = False) -> Message | None:
    """What was wrong and what was done, or None if it is sound. Hold the home's lock."""
    with closing(open_for_repair(home.journal)) as db:
        try:
            damage = find_damage(db, thorough)
            return None if damage is None else recovered(damage, rebuild(db, home.journal))
        except (sqlite3.Error, OSError) as error:
            raise InputError(
                f"{home.journal} cannot be checked or recovered: {error}. Check access and space."
            ) from None


def recovered(damage: str, recovery: Recovery) -> Message:
    return Message("journal", "The journal was damaged ({damage}). {result}", damage=damage, result=str(recovery))


class JournalKeeper:
    """Mends the journal of a running twin, and remembers what there is to tell about that."""

    def __init__(self, site: Site, journal: Journal, plans: PlanCopies) -> None:
        self._site, self._journal, self._plans = site, journal, plans
        self.unlogged: list[Message] = []
        self._news, self.news_wall_s = "", 0.0
        self._rebuilt_steady_s = -math.inf
        self._is_site_saved = False

    def save_site(self) -> None:
        """A twin that has run here before must come back even on a full disk, so `check` then tries again."""
        site_file = Home(self._site.home).site_file
        try:
            write_atomically(site_file, self._site.model_dump_json(indent=1))
            self._is_site_saved = True
        except (InputError, OSError) as error:
            if not site_file.is_file():
                raise InputError(f"The twin's settings cannot be saved in {site_file.parent}: {error}") from None

    def tell(self, news: Message) -> None:
        _log.error(news)
        self.unlogged.append(news)
        self._news, self.news_wall_s = news, time.time()

    def fresh_news(self, wall_s: float, for_s: float = _NOTIFIED_S) -> str | None:
        return self._news if abs(wall_s - self.news_wall_s) < for_s else None

    def check(self) -> None:
        """Put back a journal that was deleted. Raises sqlite3.Error if that cannot be done."""
        if self._journal.is_in_place:
            if not self._is_site_saved:
                with suppress(InputError):
                    self.save_site()
            return
        try:
            self._journal.put_back()
            self._plans.put_back()
            self.save_site()
        except (sqlite3.Error, OSError, InputError) as error:
            raise sqlite3.OperationalError(f"it was deleted, and cannot be put back: {error}") from None
        self.tell(Message("journal", "The journal was deleted or replaced while the twin ran. It has been put back."))

    def mend(self, error: sqlite3.Error) -> None:
        """Try what this error calls for, and then a small write. Raises sqlite3.Error if it still cannot be written."""
        try:
            if isinstance(error, sqlite3.ProgrammingError):  # an earlier try got only as far as closing it
                self._journal.reopen()
            elif is_damage(error) and time.monotonic() - self._rebuilt_steady_s >= _REBUILD_GAP_S:
                self._rebuilt_steady_s = time.monotonic()
                self.tell(recovered(str(error), self._journal.rebuild()))
        except (OSError, InputError) as cause:
            _log.warning(f"The journal could not be mended: {cause}")
        self.check()
        with self._journal.transaction():
            self._journal.set_note("tried", time.time())
