"""Notifications through Apprise."""

import logging
from typing import Literal

from pydantic import Field

from cwstwin.adapters.secrets import read_secret
from cwstwin.errors import InputError
from cwstwin.files.settings import FilePath, Section

URLS_VARIABLE = "CWSTWIN_NOTIFY_URLS"


class NotifySettings(Section):
    urls_file: FilePath | None = None  # Apprise addresses hold tokens, so they are secrets
    repeat_min: float = Field(default=10, gt=0)
    priority: Literal["high", "low"] = "high"  # the lowest that is sent


class Notifier:
    def __init__(self, settings: NotifySettings) -> None:
        lines = (read_secret(settings.urls_file, URLS_VARIABLE) or "").splitlines()
        urls = [url for line in lines if not line.lstrip().startswith("#") for url in line.split()]
        self.targets = len(urls)
        if not urls:
            return
        import apprise  # slow to import

        # Its own messages can quote an address.
        logging.getLogger("apprise").disabled = True
        self._apprise = apprise.Apprise()
        for number, url in enumerate(urls, 1):
            if not self._apprise.add(url):
                raise InputError(
                    f"Address {number} in {settings.urls_file or URLS_VARIABLE} is not one that Apprise knows. "
                    "Write it like mailto://user:password@host or ntfy://topic."
                )

    def send(self, title: str, body: str) -> bool:
        """Waits for the network. True if every target took it, or there is none."""
        return not self.targets or bool(self._apprise.notify(body, title, notify_type="warning", body_format="text"))
