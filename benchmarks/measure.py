"""Timing, memory and the table that a benchmark prints."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import psutil

T = TypeVar("T")
PLANS = Path("build/plans")  # kept, because the drills run on the plans that were timed


def start(description: str | None, parts: tuple[str, ...] = ()) -> argparse.Namespace:
    """Read the flags and print the table's head."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--small", action="store_true", help="a smoke run, whose figures mean little")
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    print("| Work | Result | Target | |\n|---|---|---|---|")
    return arguments


def run_parts(description: str | None, *parts: Callable[[Path, bool], None]) -> None:
    """Each part gets a scratch folder, and whether this is a smoke run."""
    options = start(description, tuple(part.__name__ for part in parts))
    with tempfile.TemporaryDirectory() as scratch:
        for part in parts:
            if part.__name__ in options.only:
                part(Path(scratch), options.small)


def row(work: str, result: str, target: str = "", met: bool | None = None) -> None:
    print(f"| {work} | {result} | {target} | {'' if met is None else 'met' if met else 'missed'} |", flush=True)


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The least wall time of the repeats, in seconds, and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def run_python(*arguments: object) -> tuple[float, float]:
    """Seconds, and the peak of resident GB summed over the process and its children."""
    began, peak = time.perf_counter(), 0
    with psutil.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True))))
            time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{arguments} ended with {process.returncode}")
    return time.perf_counter() - began, peak / 1e9
