import numpy as np
import pytest

from cwstwin.errors import InputError
from cwstwin.network import solver
from cwstwin.network.examples import example_network
from cwstwin.network.scenario import Closure, Conditions, Correction, HydraulicSettings, Response
from cwstwin.network.solver import HydraulicsError, HydraulicSolver, solve_hydraulics
from tests.support.networks import edited, model, solved

SETTINGS = HydraulicSettings()


def volume_m3(hydraulics, flow_m3s):
    return np.diff(hydraulics.time_s) @ flow_m3s[:-1]


def at(hydraulics, minute):
    return np.searchsorted(hydraulics.time_s, minute * 60, side="right") - 1


def test_a_hydrant_is_not_scaled_by_the_multiplier_or_the_default_pattern():
    hydraulics = solved(model("demand-multiplier"), Response.flush(["B"], 62, 240), hydrant_lps=10)
    assert volume_m3(hydraulics, hydraulics.flushed_m3s).sum() == pytest.approx(0.010 * 240 * 60, rel=1e-4)
    assert [hydraulics.flow_m3s[at(hydraulics, m), 0] for m in (61, 62, 301, 302)] == pytest.approx(
        [0.015, 0.025, 0.025, 0.015], rel=1e-3
    )


def test_delivery_follows_the_root_of_pressure_and_is_shared_with_the_consumer():
    hydraulics = solved(edited("plain", **{"R 50": "R 8"}), Response.flush(["C"], 0, 60))
    share = np.sqrt(hydraulics.pressure_m[0, 2] * 9.80665 / 138)
    assert share < 0.7
    assert (hydraulics.flushed_m3s[0, 2], hydraulics.consumed_m3s[0, 2]) == pytest.approx(
        (0.044 * share, 0.01 * share), rel=2e-3
    )


def test_flows_with_a_hydrant_match_wntr(tmp_path):
    import wntr

    theirs = wntr.network.WaterNetworkModel(str(example_network("Net3")))
    times, options = theirs.options.time, theirs.options.hydraulic
    times.duration, times.hydraulic_timestep, times.report_timestep = 48 * 3600, 300, 300
    options.demand_model, options.minimum_pressure, options.required_pressure = "PDD", 0, 14.07
    theirs.add_pattern("flush", [float(10 <= hour < 14) for hour in range(49)])
    theirs.get_node("179").add_demand(0.044, "flush")
    flows = wntr.sim.EpanetSimulator(theirs).run_sim(str(tmp_path / "run")).link["flowrate"]
    ours = solved(model("Net3"), Response.flush(["179"], 600, 240))
    expected = flows[list(ours.network.link_ids)].to_numpy()
    assert np.abs(ours.flow_m3s[ours.time_s % 300 == 0] - expected).max() < 1e-3


def test_hydraulics_that_halt_are_an_error():
    with pytest.raises(HydraulicsError, match=r"stopped at 0:00 h.*unbalanced"):
        solved(edited("village", "[OPTIONS]\nTrials 1\nUnbalanced STOP"))


@pytest.mark.parametrize(
    "change", [{"response": Response.flush([model("village").node_ids[1]], 60, 240)}, {"conditions": Conditions(60)}]
)
def test_a_changed_run_may_use_the_extra_trials_of_a_model_that_halts_as_filed(change):
    """BWSN Network 2 halts as filed. It runs with our steps, but needs the extra trials with many a hydrant."""
    tight = edited("village", "[OPTIONS]\nTrials 1\nUnbalanced STOP")
    found, expected = (solver.solve_hydraulics(network, SETTINGS, **change) for network in (tight, model("village")))
    assert found.unbalanced == 0
    assert found.consumed_m3s[0] == pytest.approx(expected.consumed_m3s[0], abs=1e-6)
    assert found.flow_m3s[0] == pytest.approx(expected.flow_m3s[0], abs=1e-5)


@pytest.mark.slow
def test_a_model_that_runs_as_filed_is_not_halted_by_our_settings():
    """At 5-minute steps with pressure-driven demand, Net6 runs out of its own trials at 25:54 h."""
    assert solved(model("Net6")).unbalanced == 0


def test_unbalanced_solutions_that_the_model_lets_pass_are_counted(monkeypatch):
    monkeypatch.setattr(solver, "_EXTRA_TRIALS", 0.0)
    assert solved(edited("village", "[OPTIONS]\nTrials 1\nUnbalanced CONTINUE")).unbalanced > 0
    assert solved(model("village")).unbalanced == 0


@pytest.mark.parametrize("name", ["Net3", "leakage-section"])
def test_a_run_does_not_depend_on_the_one_before(name):
    network = model(name)
    junction, link = network.node_ids[1], network.link_ids[-1]
    with HydraulicSolver(network, SETTINGS) as opened:
        first = opened.solve()
        levels = {"1": 2.0} if name == "Net3" else {}
        conditions = Conditions(0, (Correction(90, levels, demand_scale=1.3),), {junction: 2})
        opened.solve(Response(Response.flush([junction], 60, 9999).openings, (Closure(link, 30, 9999),)), conditions)
        assert np.array_equal(opened.solve().flow_m3s, first.flow_m3s)


@pytest.mark.parametrize("name", ["Net3", "ky4", "Net1"])
def test_a_run_carries_on_from_a_snapshot(name):
    with HydraulicSolver(model(name), SETTINGS) as opened:
        whole = opened.solve(snapshots=[990])
        rest = opened.solve(conditions=Conditions(990, (whole.states[990],)), end_min=2880)
    assert (rest.time_s[0], rest.time_s[-1], rest.settings.steps) == (990 * 60, 2880 * 60, 378)
    for minute in (990, 1600, 2880):
        assert rest.pressure_m[at(rest, minute)] == pytest.approx(whole.pressure_m[at(whole, minute)], abs=0.05)


@pytest.mark.parametrize("units", ["LPS", "GPM"])
@pytest.mark.parametrize("elevation", [30, 90], ids=["full", "empty"])
def test_a_snapshot_keeps_a_tank_full_or_empty(elevation, units):
    for shift in np.arange(10) * 0.013:  # whether a level is rounded up or down is a matter of chance
        tank = f"T {elevation + shift:.3f} 4 {0.7 + shift:.3f} {4.9 + shift:.3f} 2 0"
        network = edited("village", f"[OPTIONS]\nUnits {units}", **{"T  56  4  0.5  8  10  0": tank})
        with HydraulicSolver(network, SETTINGS) as opened:
            whole = opened.solve(snapshots=[120], end_min=180)
            rest = opened.solve(conditions=Conditions(120, (whole.states[120],)), end_min=180)
        assert rest.flow_m3s[0, network.link_index("P13")] == 0


def with_a_valve(kind, action):
    """It bypasses the main from the reservoir, and a control sets it at 1:00."""
    valve = (
        f"[JUNCTIONS]\nU 10 0\nW 10 0\n[PIPES]\nPU H1 U 50 200 120\nPW W D 50 200 120\n[VALVES]\nV U W 200 {kind} 5 30"
    )
    return edited("village", f"{valve}\n[CONTROLS]\nLINK V {action} AT TIME 1")


@pytest.mark.parametrize("action", ["0", "8", "OPEN", "CLOSED"])
@pytest.mark.parametrize("kind", ["FCV", "PRV", "TCV"])
def test_a_snapshot_and_a_closure_keep_what_a_valve_was_set_to(kind, action):
    network = with_a_valve(kind, action)
    valve = network.link_index("V")
    with HydraulicSolver(network, SETTINGS) as opened:
        whole = opened.solve(snapshots=[120], end_min=240)
        rest = opened.solve(conditions=Conditions(120, (whole.states[120],)), end_min=240)
        reopened = opened.solve(Response(closures=(Closure("V", 120, 121),)), end_min=240)
    for run in (rest, reopened):
        assert run.flow_m3s[at(run, 180), valve] == pytest.approx(whole.flow_m3s[at(whole, 180), valve], abs=1e-4)


def test_a_closure_holds_against_the_links_own_controls_and_then_ends():
    network = model("Net3")
    pump = network.link_index("10")  # which controls start at 1:00 and 25:00
    hydraulics = solved(network, Response(closures=(Closure("10", 30, 1440),)))
    assert not hydraulics.flow_m3s[: at(hydraulics, 1500), pump].any()
    assert hydraulics.flow_m3s[at(hydraulics, 1500), pump] > 0.1


def test_a_pipe_opens_again_after_its_closure():
    hydraulics = solved(model("village"), Response(closures=(Closure("P12", 100, 200),)))
    delivered = [hydraulics.consumed_m3s[at(hydraulics, minute), 9] > 1e-4 for minute in (99, 100, 199, 200)]
    assert delivered == [True, False, False, True]


def test_corrections_move_a_tank_and_scale_demands_but_not_hydrants():
    network = model("village")
    conditions = Conditions(corrections=(Correction(120, {"T": 1.5}, demand_scale=1.2),))
    hydraulics = solve_hydraulics(network, SETTINGS, Response.flush(["H1"], 60, 240), conditions)
    row = at(hydraulics, 120)
    assert hydraulics.pressure_m[row, network.node_index("T")] == pytest.approx(1.5)
    assert hydraulics.consumed_m3s[row].sum() == pytest.approx(0.025 * 0.4 * 1.2, rel=1e-3)
    assert hydraulics.flushed_m3s[row].sum() == pytest.approx(0.044, rel=1e-3)


def test_only_consumers_that_flushing_takes_under_the_required_pressure_are_starved():
    network = edited("village", **{"E   15": "E   42", "A   10": "A   55", "H4  13": "H4  42"})
    before, after = solved(network), solved(network, Response.flush(["H4", "H5"], 420, 240))
    low = [
        {network.node_ids[node] for node in np.flatnonzero(run.lowest_pressure_kpa[:10] < 138)}
        for run in (before, after)
    ]
    assert low == [{"A"}, {"A", "H4", "E"}]  # A is always short, and nobody drinks at H4
    assert [network.node_ids[node] for node in after.starved_consumers(before)] == ["E"]


@pytest.mark.parametrize(("node", "cause"), [("T", "needs a junction"), ("X", "no node 'X'")])
def test_hydrants_must_be_junctions(node, cause):
    with pytest.raises(InputError, match=cause):
        solved(model("village"), Response.flush([node], 0, 60))
