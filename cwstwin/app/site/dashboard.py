"""The site file's [dashboard] table."""

from cwstwin.files.settings import Section


class DashboardSettings(Section):
    host: str = "127.0.0.1"
    port: int = 8501
