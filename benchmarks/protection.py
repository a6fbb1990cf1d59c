"""How well default plans of 10 sensors protect a whole network, on events that they never saw.

The plans are kept in build/plans, and are made again only when something has changed. The first release's playbooks
are in first_release.json; `python -m benchmarks.first_release` makes them again.
With --layouts, only the sensors are placed and compared, which is far quicker.
"""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.measure import PLANS, row, run_python, start
from cwstwin.network.examples import example_network
from cwstwin.network.model import Network
from cwstwin.network.scenario import Response
from cwstwin.network.solver import solve_hydraulics
from cwstwin.plan.headline import ranged
from cwstwin.plan.model import Plan
from cwstwin.plan.store import load_plan
from cwstwin.planning.flushing.trial import FAILED, STARVED, Model
from cwstwin.planning.flushing.workers import Workers
from cwstwin.planning.scoring.alarms import first_alarms
from cwstwin.planning.scoring.kept import Playbook, ResponseRunner, kept_share, sample_alarms
from cwstwin.planning.siting import place
from cwstwin.planning.study.events import make_events
from cwstwin.planning.study.load import load_study
from cwstwin.transport.events import Event, Injection
from cwstwin.transport.fast import FastEngine

SENSORS = 10
RESPONSES = {"Net3": 600, "ky4": 200, "ky10": 200, "Net6": 80}  # alarms for which flushing is simulated
FIRST_RELEASE = Path(__file__).with_name("first_release.json")


@dataclass(frozen=True)
class Kept:
    share: float
    interval: tuple[float, float]
    responses: int
    unsafe: int

    def __str__(self) -> str:
        return f"{self.share:.1%} ({self.interval[0]:.1%} to {self.interval[1]:.1%})"


def events_anywhere(network: Network, count: int, seed: int) -> list[Event]:
    """20 kg over 1, 2, 3 or 6 hours. They are drawn here, so that they owe nothing to the planner's own way."""
    random = np.random.default_rng(seed)
    draws = random.choice(network.node_ids, count), random.integers(0, 288, count), random.choice([1, 2, 3, 6], count)
    return [
        Event(f"E{number}", (Injection(str(node), 5.0 * step, 60.0 * hours, 20.0),))
        for number, (node, step, hours) in enumerate(zip(*draws, strict=True))
    ]


def unseen(network: Network, planned: Sequence[Event], small: bool) -> list[Event]:
    seen = {event.injections for event in planned}
    return [event for event in events_anywhere(network, 300 if small else 3000, 101) if event.injections not in seen]


def first_release(name: str) -> dict[str, list[str]] | None:
    return json.loads(FIRST_RELEASE.read_text(encoding="utf-8")).get(name)


def greedy_layout(minutes: NDArray[np.float32]) -> list[int]:
    layout, now = [], np.full(len(minutes), np.inf, dtype=np.float32)
    for _ in range(SENSORS):
        layout.append(int(np.minimum(minutes, now[:, None]).mean(axis=0, dtype=np.float64).argmin()))
        now = np.minimum(now, minutes[:, layout[-1]])
    return layout


def compare_layouts(name: str, sensors: Sequence[str], engine: FastEngine, events: list[Event]) -> None:
    network, horizon_min, released = (
        engine.hydraulics.network,
        engine.hydraulics.settings.horizon_min,
        first_release(name),
    )
    greedy = greedy_layout(engine.run(events_anywhere(network, 2 * len(events), 102)).arrival_min.clip(max=horizon_min))
    arrival_min, random = engine.run(events).arrival_min, np.random.default_rng(103)
    layouts = {
        "plan": [network.node_indices(sensors)],
        "greedy": [greedy],
        "random": [random.choice(len(network.node_ids), SENSORS, replace=False) for _ in range(300)],
    }
    if released:
        layouts["first release"] = [network.node_indices(released)]
    first_min = {kind: np.array([arrival_min[:, one].min(axis=1) for one in some]) for kind, some in layouts.items()}
    mean = {kind: minutes.clip(max=horizon_min).mean() for kind, minutes in first_min.items()}
    row(f"{name}: events detected", "; ".join(f"{kind} {np.isfinite(m).mean():.1%}" for kind, m in first_min.items()))
    way = (mean["random"] - mean["plan"]) / (mean["random"] - mean["greedy"])
    times = "; ".join(f"{kind} {minutes:,.0f} min" for kind, minutes in mean.items())
    row(f"{name}: mean time to detection", f"{way:.0%} of the way from random to greedy ({times})", "80%", way >= 0.8)


def kept_by(
    plan: Plan, engine: FastEngine, events: list[Event], playbook: Playbook, runner: ResponseRunner, most: int
) -> Kept:
    alarms = first_alarms(
        engine, events, [plan.record.sensor(node) for node in playbook], plan.record.response.delay_min
    )
    sample = sample_alarms(alarms, most, 0)
    outcomes = runner.outcomes("", sample, playbook)
    return Kept(*kept_share(sample, outcomes), len(outcomes), int(outcomes[:, [STARVED, FAILED]].any(axis=1).sum()))


def takes_pressure(plan: Plan, engine: FastEngine, times: int) -> tuple[int, int]:
    """Each sensor's hydrants at random minutes, by plain pressures: how many runs were unsafe, and of how many."""
    settings, random = plan.record.hydraulics, np.random.default_rng(104)
    served = (plan.network.mean_demand_lps > 0) & (engine.hydraulics.lowest_pressure_kpa >= settings.required_kpa)
    responses = [
        Response.flush(cluster.hydrants, 5.0 * step, plan.record.response.duration_min)
        for cluster in plan.record.clusters
        for step in random.integers(13, settings.steps, times)
        if cluster.hydrants
    ]
    lowest_kpa = (solve_hydraulics(plan.network, settings, response).lowest_pressure_kpa for response in responses)
    return sum(bool((kpa[served] < settings.required_kpa).any()) for kpa in lowest_kpa), len(responses)


def ratio_row(work: str, ours: float, theirs: float, least: float) -> None:
    shares = f"{ours:.1%} against {theirs:.1%}"
    if theirs > 0:
        row(work, f"{ours / theirs:.2f} × ({shares})", f"{least} ×", ours >= least * theirs)
    else:
        row(work, shares)


def protect(name: str, small: bool) -> tuple[float, float] | None:
    """The shares that the plan and the first release's keep."""
    out = PLANS / f"{name.lower()}-{SENSORS}-sensors"
    run_python("-m", "cwstwin", "plan", example_network(name), "--out", out, "--sensors", SENSORS)
    plan, most = load_plan(out), 8 if small else RESPONSES[name]
    record, released = plan.record, first_release(name)
    engine = FastEngine(solve_hydraulics(plan.network, record.hydraulics), record.contaminant, 2)
    events = unseen(plan.network, plan.events, small)
    compare_layouts(name, record.sensors, engine, events)
    if record.score:
        claim = record.score.protection[0]
        said = ranged(claim.detected_share, claim.detected_interval), ranged(claim.kept_share, claim.kept_interval)
        row(f"{name}: what its report says", f"detected {said[0]}, kept {said[1]}")

    playbooks = {
        "plan": {cluster.sensor: cluster.hydrants for cluster in record.clusters},
        "nearest safe hydrants": {cluster.sensor: cluster.nearest_hydrants or () for cluster in record.clusters},
    }
    if released:
        playbooks["first release"] = {sensor: tuple(hydrants) for sensor, hydrants in released.items()}
    model = Model(plan.network.name, plan.network.text, record.hydraulics, record.contaminant)
    with Workers(2) as workers:
        runner = ResponseRunner(model, record.response.duration_min, workers, lambda *_: None)
        kept = {kind: kept_by(plan, engine, events, playbook, runner, most) for kind, playbook in playbooks.items()}
    ours, result = kept["plan"], "; ".join(f"{kind} {share}" for kind, share in kept.items())
    target = ("30%", ours.share >= 0.3) if name == "Net3" else ()
    row(f"{name}: kept from consumers, of all events", result, *target)
    nearest, least = kept["nearest safe hydrants"].share, 1.1 if name == "Net3" else 0.97
    ratio_row(f"{name}: kept, against the nearest safe hydrants", ours.share, nearest, least)
    unsafe, runs = takes_pressure(plan, engine, max(most // 40, 1))
    result = f"{ours.unsafe} of {ours.responses} alarms by the safety rule; {unsafe} of {runs} openings at any minute"
    row(f"{name}: responses that take a consumer's pressure", result, "none", not ours.unsafe and not unsafe)
    return (ours.share, kept["first release"].share) if released else None


def place_only(name: str, small: bool) -> None:
    """The layout that the plan would have, without the long search for hydrants."""
    study = load_study(example_network(name), sensors=SENSORS)
    engine = FastEngine(solve_hydraulics(study.network, study.hydraulics), study.contaminant, 2)
    planned, placement, _ = place(study, engine, make_events(study, engine))
    compare_layouts(name, placement.sensors, engine, unseen(study.network, planned, small))


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--layouts", action="store_true")
    own, sys.argv[1:] = parser.parse_known_args()
    options = start(__doc__, tuple(RESPONSES))
    if own.layouts:
        for name in options.only:
            place_only(name, options.small)
        return
    shares = {name: protect(name, options.small) for name in options.only[: 1 if options.small else None]}
    if both := {name: pair for name, pair in shares.items() if pair}:
        ours, released = np.mean(list(both.values()), axis=0)
        ratio_row(f"Mean share kept on {', '.join(both)}, against the first release", ours, released, 2)


if __name__ == "__main__":
    main()
