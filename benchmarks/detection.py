"""Accuracy of `cwstwin detect`, with its defaults, on two public data sets.

GECCO 2018 Industrial Challenge, training half: measured by Thüringer Fernwasserversorgung, labelled and published by
S. Moritz, F. Rehbach, S. Chandrasekaran, M. Rebolledo and T. Bartz-Beielstein (TH Köln).
Station B of the CANARY tutorial: US EPA and Sandia National Laboratories.

The defaults were chosen on the first half of each, so the second halves are the fairer test.
"""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks import measure

FOUND_WITHIN_S = 5 * 60
EXCUSED_FOR_S = 30 * 60
WEEK_S = 7 * 86_400
SMALL_ROWS = 20_000

Span = tuple[float, float]


@dataclass(frozen=True)
class Accuracy:
    events: int
    found: int
    false_alarms: int
    weeks: float
    f1: float  # over rows: alarm on against label set


def score(times_s: NDArray[np.float64], labels: NDArray[np.bool_], alarms: list[Span]) -> Accuracy:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], labels, [0]]).astype(int)))
    events = list(zip(times_s[edges[::2]], times_s[edges[1::2] - 1], strict=True))
    alarms = [(start, end) for start, end in alarms if end >= times_s[0] and start <= times_s[-1]]
    found = sum(any(a <= end + FOUND_WITHIN_S and b >= start for a, b in alarms) for start, end in events)
    false = sum(not any(a <= end + EXCUSED_FOR_S and b >= start for start, end in events) for a, b in alarms)
    on = _on(times_s, alarms)
    f1 = 2 * (on & labels).sum() / max(on.sum() + labels.sum(), 1)
    return Accuracy(len(events), found, false, (times_s[-1] - times_s[0]) / WEEK_S, f1)


def run_detect(path: Path) -> list[Span]:
    command = [sys.executable, "-m", "cwstwin", "detect", str(path), "--json"]
    alarms = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)["alarms"]
    return [(pd.Timestamp(alarm["start"]).timestamp(), pd.Timestamp(alarm["end"]).timestamp()) for alarm in alarms]


def _on(times_s: NDArray[np.float64], alarms: list[Span]) -> NDArray[np.bool_]:
    on = np.zeros(len(times_s), dtype=bool)
    for start, end in alarms:
        on |= (times_s >= start) & (times_s <= end)
    return on


def _seconds(column: pd.Series) -> NDArray[np.float64]:
    return (pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()


def _parts(rows: int) -> dict[str, slice]:
    return {"whole": slice(None), "first half": slice(rows // 2), "second half": slice(rows // 2, None)}


def gecco(path: Path, small: bool) -> None:
    table = pd.read_csv(path, nrows=SMALL_ROWS if small else None)
    with tempfile.TemporaryDirectory() as folder:
        unlabelled = Path(folder, "unlabelled.csv")
        table.drop(columns="EVENT").to_csv(unlabelled, index=False)
        alarms = run_detect(unlabelled)
    times_s, labels = _seconds(table["Time"]), table["EVENT"].to_numpy(dtype=bool)
    for name, rows in ({"first two weeks": slice(None)} if small else _parts(len(table))).items():
        result = score(times_s[rows], labels[rows], alarms)
        share, rate = result.found / result.events, result.false_alarms / result.weeks
        measure.row(
            f"GECCO, {name}: events found", f"{result.found} of {result.events} ({share:.0%})", "≥ 90%", share >= 0.9
        )
        measure.row(
            f"GECCO, {name}: false alarms a week", f"{rate:.2f} ({result.false_alarms} in all)", "≤ 1", rate <= 1
        )
        measure.row(f"GECCO, {name}: F1", f"{result.f1:.3f}", "≥ 0.75", result.f1 >= 0.75)


def canary(path: Path) -> None:
    alarms = run_detect(path)
    times_s = _seconds(pd.read_csv(path)["TimeStep"])
    for name, rows in _parts(len(times_s)).items():
        part = times_s[rows]
        rate = sum(part[0] <= start <= part[-1] for start, _ in alarms) / ((part[-1] - part[0]) / WEEK_S)
        measure.row(
            f"CANARY station B, {name}: alarms a week", f"{rate:.1f} (on {_on(part, alarms).mean():.1%} of the time)"
        )


def main() -> None:
    data = Path(os.environ.get("CWSTWIN_TEST_DATA", "../shared/data"))
    small = measure.start(__doc__).small
    if not data.is_dir():
        raise SystemExit(f"{data} is absent: set CWSTWIN_TEST_DATA to the folder of public data sets")
    gecco(data / "gecco2018_train.csv.gz", small)
    canary(data / "canary_station_b.csv")


if __name__ == "__main__":
    main()
