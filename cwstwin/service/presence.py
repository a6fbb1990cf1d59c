"""The twin's presence on the broker: its session, what it subscribes to, and whether the broker kept its readings."""

import time
from collections.abc import Callable, Sequence

from cwstwin.adapters.journal.records import SITE
from cwstwin.adapters.journal.writer import Journal
from cwstwin.adapters.mqtt.connection import Connected, Event, Subscribed
from cwstwin.adapters.mqtt.session import Session
from cwstwin.messages import Message
from cwstwin.monitoring.clock import HOUR_S, MINUTE_S
from cwstwin.service.identity import find_identity
from cwstwin.site.model import Site

_FILTERS = "filters"  # a note
_SHOWN_S = HOUR_S
_NOTIFIED_S = 30.0  # long enough to be sent, and too short to be repeated
_LOST = "Readings sent while the twin was away are missing: the broker had lost its session."
_COPY = Message(
    "session",
    "This home is a copy, so the twin starts a session of its own. What the broker kept for the original stays there.",
)


class Presence:
    def __init__(self, site: Site, journal: Journal, filters: Sequence[str], deliver: Callable[[Event], None]) -> None:
        self._journal, self._broker_url, self._filters = journal, site.broker.url, filters
        self._site_name = site.name
        self._identity = find_identity(site, journal)
        self._dropped = [topic for topic in journal.note(_FILTERS) or () if topic not in filters]
        self._news = [_COPY] if self._identity.is_copy else []
        self._unsaved = True
        self.session = Session(site.broker, self._identity.client_id, site.name, deliver)

    def start(self) -> None:
        self.session.start(self._filters, self._dropped)

    def notice(self, event: Connected | Subscribed) -> None:
        place = self._identity.place
        if isinstance(event, Subscribed):
            place["broker"], self._unsaved = self._broker_url, True
        elif not event.session_kept and place.get("broker") == self._broker_url:
            place["lost_wall_s"], self._unsaved = time.time(), True
            self._news.append(Message("session", _LOST))

    def store(self) -> list[Message]:
        """Inside a transaction. Returns what the log should say. Call `saved` once it is committed."""
        if self._unsaved:
            self._journal.set_note(SITE, self._site_name)
            self._identity.store(self._journal)
            self._journal.set_note(_FILTERS, [*self._filters, *self._dropped])
        return self._news

    def saved(self) -> None:
        self._unsaved, self._news = False, []

    def problem(self, wall_s: float) -> str | None:
        if self.session.is_contested:
            return "The broker keeps hanging up on the twin. Another program may be using its account or its client ID."
        if self.session.retained.has_rival:
            return "Another twin publishes advice for this site. Stop one, or give it another site name or broker."
        if (age_s := self._loss_age_s(wall_s)) < _SHOWN_S:
            return f"{_LOST} That was {age_s / MINUTE_S:.0f} min ago. Check the stations' own records."
        return None

    def fresh_loss(self, wall_s: float) -> str | None:
        """For a notification."""
        return f"{_LOST} Check the stations' own records." if self._loss_age_s(wall_s) < _NOTIFIED_S else None

    def _loss_age_s(self, wall_s: float) -> float:
        return abs(wall_s - float(self._identity.place.get("lost_wall_s", 0.0)))
