import numpy as np
import pytest

from cwstwin.errors import InputError
from cwstwin.network.reader import parse_network
from cwstwin.network.scenario import Response
from cwstwin.transport.events import Contaminant, Event, Injection
from cwstwin.transport.fast import FastEngine
from cwstwin.transport.impacts import MEASURES
from cwstwin.transport.reference import EpanetEngine
from tests.support.networks import edited, model, pulse, random_events, solved

ARSENIC = Contaminant()
both_engines = pytest.mark.parametrize("engine", [FastEngine, EpanetEngine])

# A pump sends water from E back to B, so that flows run in a circle of short pipes.
CIRCLE = """[JUNCTIONS]
A 0 0\nB 0 1\nC 0 2\nD 0 1\nE 0 0\nF 0 5\nG 0 1
[RESERVOIRS]
R 40
[PIPES]
1 R A 200 150 120\n2 A B 30 150 120\n3 B C 20 100 120\n4 C D 25 100 120\n5 D E 15 100 120\n6 D F 400 100 120
7 C G 40 80 120\n8 G E 30 80 120 0 CV
[PUMPS]
U E B HEAD K
[CURVES]
K 20 15
[PATTERNS]
1 0.4 1.0 1.6 0.8
[OPTIONS]
Units LPS
"""


def assert_agree(hydraulics, events, contaminant=ARSENIC):
    fast, epanet = (engine(hydraulics, contaminant).run(events) for engine in (FastEngine, EpanetEngine))
    reached = np.isfinite(fast.arrival_min) | np.isfinite(epanet.arrival_min)
    assert reached.sum() > len(events)
    assert (fast.arrival_min == epanet.arrival_min)[reached].mean() >= 0.99
    assert (fast.return_min == epanet.return_min).mean() >= 0.95
    assert (fast.censored == epanet.censored).mean() >= 0.95
    for name in ("injected_kg", "consumed_kg", "flushed_kg"):
        assert (np.abs(getattr(fast, name) - getattr(epanet, name)) <= 0.01 * epanet.injected_kg + 1e-9).all()
    return fast


@pytest.mark.parametrize("flushing", [False, True])
@pytest.mark.parametrize(("name", "count"), [("Net3", 100), ("ky4", 12)])
def test_agrees_with_epanet(name, count, flushing):
    network = model(name)
    hydrants = [network.node_ids[node] for node in network.idle_junctions()[::6]][:4] if flushing else []
    stores = [network.node_ids[node] for node in np.flatnonzero(network.node_kind > 0)]
    events = random_events(network, count, most_points=3) + random_events(network, count // 3, 1, nodes=stores)
    impacts = assert_agree(solved(network, Response.flush(hydrants, 602, 240)), events)
    assert impacts.flushed_kg.any() == flushing


@pytest.mark.parametrize("mixing", ["2COMP 0.3", "FIFO", "LIFO"])
@pytest.mark.parametrize(("name", "tanks"), [("Net3", "123"), ("village", "T")])
def test_every_tank_model_agrees_with_epanet(name, tanks, mixing):
    network = edited(name, "[MIXING]\n" + "".join(f"{tank} {mixing}\n" for tank in tanks))
    events = random_events(network, 50) + random_events(network, 6, nodes=list(tanks))
    response = Response.flush([network.node_ids[network.idle_junctions()[-1]]], 900, 240)
    layered = assert_agree(solved(network, response), events)
    stirred = FastEngine(solved(model(name), response), ARSENIC).run(events)
    assert np.abs(layered.consumed_kg - stirred.consumed_kg).max() > 0.2  # past the tolerance, so the model matters


def test_a_pump_that_recirculates():
    network = parse_network("circle.inp", CIRCLE)
    hydraulics = solved(network)
    assert (hydraulics.flow_m3s[:, [2, 3, 4, 8]] > 0).all()
    assert_agree(hydraulics, random_events(network, 60))


@pytest.mark.parametrize("decay_per_day", [0, 5])
def test_any_decay_agrees_with_epanet(decay_per_day):
    assert_agree(solved(model("Net3")), random_events(model("Net3"), 20), Contaminant(decay_per_day=decay_per_day))


def test_measures_and_concentrations_agree_with_epanet():
    hydraulics = solved(model("Net3"), Response.flush(["179", "263"], 400, 240))
    events = random_events(model("Net3"), 20, most_points=2)
    fast, epanet = FastEngine(hydraulics, ARSENIC), EpanetEngine(hydraulics, ARSENIC)
    ours, theirs = fast.run(events, measures=MEASURES), epanet.run(events, measures=MEASURES)
    for measure in MEASURES:
        assert theirs.by_step[measure].max() > 0
        np.testing.assert_allclose(ours.by_step[measure], theirs.by_step[measure], rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(fast.concentrations(events), epanet.concentrations(events), rtol=1e-3, atol=1e-4)


@both_engines
def test_a_line_worked_by_hand(engine):
    """2 kg in an hour into 10 L/s is 55.6 mg/L, and an hour's drinking of it is 2.2 mg: harmful only for twice that."""
    events = [pulse("A", mass_kg=2), pulse("A", mass_kg=4)]
    runner = engine(solved(model("plain")), ARSENIC)
    impacts, people = runner.run(events, measures=MEASURES), 10 * 86400 / 260
    assert runner.concentrations(events)[0, 20, 2] == pytest.approx(2e6 / 3600 / 10, rel=1e-3)
    assert impacts.by_step["affected_people"][:, -1] == pytest.approx([0, people])
    assert impacts.by_step["exposed_people"][:, -1] == pytest.approx([people, people])
    assert impacts.return_min.tolist() == [85, 85]  # the last of it passes C 20 min after the hour
    assert not impacts.censored.any()


@both_engines
def test_mass_balances(engine):
    network = edited("village", **{"P13 C   T   400   200  120": "P13 C   T   400   200  120 0 Closed"})
    hydraulics = solved(network, Response.flush(["H2", "H5"], 300, 240))
    events = [pulse(node, 240, 90, 5) for node in ("R", "H1", "A", "B")] + [pulse("A", 243, 7, 5)]
    impacts = engine(hydraulics, Contaminant(decay_per_day=0)).run(events)
    assert impacts.injected_kg == pytest.approx(5)
    assert impacts.flushed_kg.min() > 0.1
    assert impacts.consumed_kg + impacts.flushed_kg == pytest.approx(5, rel=2e-3)


@both_engines
def test_decay_is_first_order(engine):
    slow = edited("plain", **{"P3 B C 100": "P3 B C 27502"})  # a day's travel
    assert engine(solved(slow, required_kpa=20), Contaminant(decay_per_day=0.5)).run(
        [pulse("B")]
    ).consumed_kg == pytest.approx(np.exp(-0.5), rel=5e-3)


@both_engines
@pytest.mark.parametrize(("source", "start_min"), [("River", 60), ("Lake", 870)])  # the lake's pump stops at 15:00
def test_a_pulse_at_a_reservoir_ends(engine, source, start_min):
    network = model("Net3")
    at_source = engine(solved(network), ARSENIC).concentrations([pulse(source, start_min, mass_kg=20)])[
        0, :, network.node_index(source)
    ]
    assert at_source[start_min // 5 + 1] > 1
    assert at_source[start_min // 5 + 13 :].max() < 1e-9


@both_engines
@pytest.mark.parametrize(("name", "node"), [("dead-end", "D"), ("filling-tank", "T")])
def test_a_source_with_no_outflow_injects_nothing(engine, name, node):
    impacts = engine(solved(model(name)), ARSENIC).run([pulse(node)])
    assert (impacts.injected_kg[0], impacts.consumed_kg[0], impacts.return_min[0]) == (0, 0, 0)
    assert np.isinf(impacts.arrival_min).all()


@both_engines
def test_contaminant_held_in_a_tank_censors_the_return_time(engine):
    impacts = engine(solved(model("filling-tank")), ARSENIC).run([pulse("A")])
    assert (impacts.censored[0], impacts.return_min[0]) == (True, 2880 - 60)


def test_an_events_result_does_not_depend_on_its_company():
    hydraulics, events = solved(model("Net3")), random_events(model("Net3"), 300, most_points=3)
    together = FastEngine(hydraulics, ARSENIC, threads=2).run(events)
    for row in range(0, 300, 23):
        alone = FastEngine(hydraulics, ARSENIC).run([events[row]])
        assert np.array_equal(alone.arrival_min[0], together.arrival_min[row])
        assert alone.consumed_kg[0] == together.consumed_kg[row]


@pytest.mark.parametrize("seed", range(5))
def test_sources_at_once_add_up(seed):
    engine, parts = FastEngine(solved(model("Net3")), ARSENIC), random_events(model("Net3"), 3, seed)
    parts.append(Event("same node", (Injection(parts[0].injections[0].node, parts[0].start_min + 10, 45, 3),)))
    whole = Event("all", tuple(part.injections[0] for part in parts))
    np.testing.assert_allclose(
        engine.concentrations([whole])[0], engine.concentrations(parts).sum(axis=0), rtol=1e-4, atol=1e-5
    )


@both_engines
def test_an_event_after_the_horizon_is_refused(engine):
    with pytest.raises(InputError, match="starts at minute 2880"):
        engine(solved(model("plain")), ARSENIC).run([pulse("A", 2880)])
