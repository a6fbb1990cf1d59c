"""The fast engine against EPANET's quality solver and WNTR's simulator, on the same events."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import row, start, timed
from cwstwin.network.examples import example_network
from cwstwin.network.model import Network
from cwstwin.network.reader import read_network
from cwstwin.network.scenario import HydraulicSettings
from cwstwin.network.solver import solve_hydraulics
from cwstwin.transport.events import Contaminant, Event, Injection
from cwstwin.transport.fast import FastEngine
from cwstwin.transport.impacts import Impacts
from cwstwin.transport.reference import EpanetEngine

ARSENIC = Contaminant()
SAMPLES = {"Net3": 512, "ky4": 96, "Net6": 48}  # events that EPANET is timed and compared on
ROUNDS = {"Net3": 101, "ky4": 11, "Net6": 3}  # one core and two in turn, for long enough to outlast a passing load


def spread_events(network: Network, count: int) -> list[Event]:
    """20 kg at any node, from any hour of the first day, for 1, 2, 3 or 6 hours."""
    random = np.random.default_rng(0)
    draws = random.choice(network.node_ids, count), random.integers(0, 24, count), random.choice([1, 2, 3, 6], count)
    return [
        Event(f"E{number}", (Injection(str(node), 60.0 * hour, 60.0 * hours, 20.0),))
        for number, (node, hour, hours) in enumerate(zip(*draws, strict=True))
    ]


def wntr_seconds(name: str, event: Event) -> float:
    import wntr

    model, part = wntr.network.WaterNetworkModel(str(example_network(name))), event.injections[0]
    times = model.options.time
    times.duration, times.hydraulic_timestep, times.quality_timestep, times.report_timestep = 48 * 3600, 300, 300, 300
    model.options.quality.parameter, model.options.quality.tolerance = "CHEMICAL", 1e-7
    model.options.reaction.bulk_coeff = -ARSENIC.decay_per_day / 86_400
    begins_s, ends_s = part.start_min * 60, (part.start_min + part.duration_min) * 60
    model.add_pattern(
        "pulse", [float(begins_s <= s < ends_s) for s in range(0, 48 * 3600, int(times.pattern_timestep))]
    )
    model.add_source("event", part.node, "MASS", part.mass_kg / (ends_s - begins_s), "pulse")
    with tempfile.TemporaryDirectory() as folder:
        return timed(lambda: wntr.sim.EpanetSimulator(model).run_sim(str(Path(folder) / "run")), 2)[0]


def compare(name: str, count: int, sample: int) -> None:
    network = read_network(example_network(name))
    hydraulics, events = solve_hydraulics(network, HydraulicSettings()), spread_events(network, count)
    FastEngine(hydraulics, ARSENIC).run(events[:1])  # loads the kernels

    def run(threads: int) -> Impacts:
        return FastEngine(hydraulics, ARSENIC, threads).run(events)  # a new engine, so that tracing is counted

    rounds = [[timed(partial(run, threads))[0] for threads in (1, 2)] for _ in range(ROUNDS[name])]
    (one_s, two_s), fast = np.median(rounds, axis=0), run(2)
    reference = EpanetEngine(hydraulics, ARSENIC)
    setup_s, _ = timed(partial(reference.run, []), 2)  # its hydraulics, which are not counted
    total_s, epanet = timed(partial(reference.run, events[:sample]))
    fast_ms, epanet_ms, wntr_ms = (
        1e3 * one_s / count,
        1e3 * (total_s - setup_s) / sample,
        1e3 * wntr_seconds(name, events[0]),
    )
    ratio = epanet_ms / fast_ms
    times = f"{fast_ms:.3f} ms an event; EPANET {epanet_ms:.1f} ms, WNTR {wntr_ms:.0f} ms"
    row(f"{name}, {count:,} events, one core", f"{ratio:.0f} × EPANET ({times})", "150 ×", ratio >= 150)
    row(f"{name}, two cores", f"{one_s / two_s:.2f} × one core", "1.7 ×", one_s / two_s >= 1.7)
    reached = np.isfinite(fast.arrival_min[:sample]) | np.isfinite(epanet.arrival_min)
    same = (fast.arrival_min[:sample] == epanet.arrival_min)[reached].mean()
    error = (np.abs(fast.consumed_kg[:sample] - epanet.consumed_kg) / np.maximum(epanet.injected_kg, 1e-9)).max()
    result = f"{same:.2%} of {reached.sum():,} arrivals on its step; masses within {error:.4%}"
    row(f"{name}, agreement with EPANET", result, "99%; 1%", same >= 0.99 and error <= 0.01)


if __name__ == "__main__":
    options = start(__doc__, tuple(SAMPLES))
    for network_name in options.only:
        compare(network_name, *((256, 4) if options.small else (8192, SAMPLES[network_name])))
