"""The twin's home: the folder that holds all it knows."""

import json
from dataclasses import dataclass
from pathlib import Path

from cwstwin.errors import InputError
from cwstwin.files.settings import check_settings
from cwstwin.files.text import read_text
from cwstwin.site.model import Site


@dataclass(frozen=True)
class Home:
    folder: Path

    @property
    def journal(self) -> Path:
        return self.folder / "journal.sqlite"

    @property
    def lock(self) -> Path:
        return self.folder / "twin.lock"

    @property
    def reserve(self) -> Path:
        return self.folder / "reserved-space"

    @property
    def site_file(self) -> Path:
        """The settings that the twin last ran with. They name secrets' files, and hold none."""
        return self.folder / "twin-site.json"

    @property
    def plans(self) -> Path:
        """Copies of the plans in use and of those that incidents used."""
        return self.folder / "plan-copies"

    def site(self) -> Site:
        return self.site_as_written().model_copy(update={"home": self.folder})

    def site_as_written(self) -> Site:
        """Its `home` is where this folder was when the twin last ran."""
        if not self.site_file.is_file():
            raise InputError(
                f"No twin has run in {self.folder}. Give the --home that `cwstwin serve` was started with."
            )
        try:
            values = json.loads(read_text(self.site_file))
        except json.JSONDecodeError:
            raise InputError(f"{self.site_file} is damaged. Start `cwstwin serve` to write it again.") from None
        return check_settings(values, Site, source=str(self.site_file))
