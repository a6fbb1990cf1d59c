"""`cwstwin check`."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    @app.command()
    def check(
        site: Annotated[Path, typer.Argument(help="The site file.")],
        listen: Annotated[float, typer.Option(min=0, help="Seconds to listen for readings.")] = 10,
        notify: Annotated[bool, typer.Option("--notify", help="Send a test notification.")] = False,
        as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    ) -> None:
        """Try a site file against its plan, broker and database, and list the sensors heard. Exits 1 on a fault."""
        from cwstwin.app.site.check import check_site, describe
        from cwstwin.app.site.load import load_site

        def listening() -> None:
            print(f"Listening for {listen:g} s...", file=sys.stderr, flush=True)

        report = check_site(load_site(site), listen, notify, listening)
        if as_json:
            print(json.dumps({"ok": report.ok, **asdict(report)}))
        else:
            print(describe(report))
            print(f'\nNext: cwstwin serve --config "{site}"' if report.ok else "\nMend what failed, and check again.")
        raise typer.Exit(0 if report.ok else 1)
