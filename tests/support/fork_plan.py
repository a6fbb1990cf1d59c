"""A plan written by hand, small enough to reason about.

R - pump - A - S1 - H1 - S2 - C1        S1 is upstream of S2. S3 is on a branch of its own,
            \\        \\ T                and only events at A reach all three.
             B - S3 - H3 - C3
"""

import numpy as np

from cwstwin.network.reader import parse_network
from cwstwin.network.scenario import HydraulicSettings
from cwstwin.plan.model import Cluster, Plan, PlanRecord, ResponseRules, Sensitivity
from cwstwin.transport.events import Contaminant, Event, Injection

NETWORK = """[JUNCTIONS]
A 0 0
B 0 0
S1 0 0
S2 0 0
S3 0 0
H1 0 0
H2 0 0
H3 0 0
C1 0 8
C3 0 8
[RESERVOIRS]
R 10
[TANKS]
T 50 5 0 10 10 0
[PIPES]
P1 A S1 500 300 120
P2 S1 H1 500 300 120
P3 H1 S2 200 200 120
P4 S2 H2 1000 250 120
P5 H2 C1 500 200 120
P6 A B 500 200 120
P7 B S3 500 200 120
P8 S3 H3 1000 250 120
P9 H3 C3 500 200 120
P10 H1 T 100 200 120
[PUMPS]
PU R A HEAD K
[CURVES]
K 18 46
[OPTIONS]
Units LPS
[END]
"""
SENSORS = ("S1", "S2", "S3")
_ARRIVAL_MIN = {"A": (60, 135, 70), "H1": (np.inf, 15, np.inf), "B": (np.inf, np.inf, 35)}


def fork_plan(hydrants=(("H1", "H2"), ("H2",), ("H3",))):
    """`hydrants` are those of each sensor's cluster."""
    network = parse_network("fork.inp", NETWORK)
    starts = (60, 420, 780)
    events = tuple(Event(f"{n}-{t}", (Injection(n, t, 60, 1.0),)) for n in _ARRIVAL_MIN for t in starts)
    figures = dict.fromkeys((name for name, field in Cluster.model_fields.items() if field.annotation is float), 0.5)
    clusters = []
    for sensor, source, opened in zip(SENSORS, _ARRIVAL_MIN, hydrants, strict=True):
        own = tuple(f"{source}-{start}" for start in starts)
        sets = {"events": own, "flushed_events": own, "return_events": own, "front": ()}
        clusters.append(Cluster(sensor=sensor, hydrants=opened, **sets, **figures))
    record = PlanRecord(
        network="fork.inp",
        preset="quick",
        seed=0,
        inputs_digest="",
        hydraulics=HydraulicSettings(),
        contaminant=Contaminant(),
        response=ResponseRules(candidate_hydrants=("H1", "H2", "H3"), allowed_hydrants=("H1", "H2", "H3")),
        cvar_level=0.95,
        sensors=SENSORS,
        clusters=tuple(clusters),
        undetected_events=(),
        placement={},
        consensus={},
        sensitivity=Sensitivity(),
        score=None,
        warnings=(),
    )
    arrival_min = np.repeat(np.array(list(_ARRIVAL_MIN.values()), dtype=float), len(starts), axis=0)
    return Plan(record, network, events, network.population(), arrival_min)
