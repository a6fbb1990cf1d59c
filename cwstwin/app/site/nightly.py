"""The site file's [nightly] table."""

from cwstwin.files.settings import FilePath, Section


class NightlySettings(Section):
    study: FilePath | None = None
