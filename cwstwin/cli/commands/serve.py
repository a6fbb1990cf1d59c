"""`cwstwin serve`."""

import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from cwstwin.errors import InputError


def register(app: typer.Typer) -> None:
    @app.command()
    def serve(
        config: Annotated[Path | None, typer.Option(help="A site file. The other options override it.")] = None,
        plan: Annotated[Path | None, typer.Option(help="The plan's folder. [default: plan]")] = None,
        home: Annotated[Path | None, typer.Option(help="The folder for the journal. [default: home]")] = None,
        broker: Annotated[str | None, typer.Option(help="The MQTT broker. [default: mqtt://127.0.0.1:1883]")] = None,
        site: Annotated[str | None, typer.Option(help="The site's name in topics. [default: main]")] = None,
        json_logs: Annotated[
            bool | None,
            typer.Option("--json-logs/--text-logs", help="How to log. [default: text on a terminal, or else JSON]"),
        ] = None,
    ) -> None:
        """Run the twin: take readings, raise alarms, and publish what to do."""
        from cwstwin.plan.store import load_record
        from cwstwin.plan.versions import current_plan_folder
        from cwstwin.runtime.logs import start_logging
        from cwstwin.service.process import run_twin
        from cwstwin.site.load import load_site
        from cwstwin.site.unreported import unreported_warning

        settings = load_site(config, name=site, plan=plan, home=home, broker=broker)
        start_logging(not sys.stderr.isatty() if json_logs is None else json_logs)
        stop = threading.Event()

        def on_signal(*_: object) -> None:
            # From another thread: a handler interrupts this one, perhaps while it holds the event's lock.
            threading.Thread(target=stop.set).start()

        def on_start() -> None:
            for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
                if hasattr(signal, name):
                    signal.signal(getattr(signal, name), on_signal)
            with suppress(OSError):  # the output may go to a full disk
                print(f"Connecting to {settings.broker.url}. Send readings to cwstwin/{settings.name}/readings/SENSOR.")
                with suppress(InputError):  # the twin itself says what is wrong with a plan
                    if warning := unreported_warning(settings.home, load_record(current_plan_folder(settings.plan))):
                        print(f"Warning: {warning}")
                print(f'Next, in another terminal: cwstwin dashboard --home "{settings.home}"', flush=True)

        run_twin(settings, stop, on_start)
