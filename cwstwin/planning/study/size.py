"""Refusing a study that the machine cannot hold, before any work is done."""

from contextlib import suppress
from pathlib import Path

import psutil

from cwstwin.errors import InputError
from cwstwin.files.limits import MAX_EVENTS
from cwstwin.network.model import Network
from cwstwin.network.scenario import HydraulicSettings
from cwstwin.planning.study.events import count_events
from cwstwin.planning.study.load import Study

# Rounded up from measured peaks.
_PROCESS_BYTES = 300e6
_RUN_BYTES_PER_ELEMENT_STEP = 120
_BYTES_PER_EVENT = 1500
_PLACEMENT_BYTES_PER_PAIR = 40
_INFORMATION_BYTES_PER_PAIR = 12  # of candidates: value, shared entropy and a working copy, in single precision
_BYTES_PER_STATE = 5
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def check_study_size(study: Study, workers: int) -> None:
    events, candidates = count_events(study), len(study.sensor_candidates)
    cure = "Use fewer events (events.max_sites, points or count) or sensors.candidates"
    if events > MAX_EVENTS:
        raise InputError(f"The study has {events:,} events; the limit is {MAX_EVENTS:,}. {cure}.")
    results = events * (_BYTES_PER_EVENT + candidates * _PLACEMENT_BYTES_PER_PAIR)
    placement = study.settings.placement
    if placement.method == "information" or placement.shortlist:
        states = len(placement.information.state_edges_min) + 1
        results += candidates * (candidates * _INFORMATION_BYTES_PER_PAIR + events * states * _BYTES_PER_STATE)
    processes = 1 if workers == 1 else workers + 1
    what = f"{events:,} events × {candidates:,} candidate sensors"
    check_memory(study.network, study.hydraulics, processes, results, what, cure)


def check_memory(
    network: Network, settings: HydraulicSettings, processes: int, result_bytes: float, what: str, cure: str
) -> None:
    run = (len(network.node_ids) + len(network.link_ids)) * settings.steps * _RUN_BYTES_PER_ELEMENT_STEP
    needed, present = result_bytes + processes * (_PROCESS_BYTES + run), machine_bytes()
    if needed > present:
        raise InputError(
            f"This needs about {needed / 1e9:,.1f} GB of memory, of which {result_bytes / 1e9:,.1f} GB for {what}, "
            f"and the machine has {present / 1e9:,.1f} GB. {cure}, fewer --workers, or a longer step."
        )


def machine_bytes() -> float:
    total = psutil.virtual_memory().total
    with suppress(OSError, ValueError):  # absent, or "max", outside a limited container
        total = min(total, int(_CONTAINER_LIMIT.read_text()))
    return float(total)
