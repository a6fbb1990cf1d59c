import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import cwstwin
from benchmarks.small_case import SmallCase
from cwstwin.errors import InputError
from cwstwin.network.examples import example_network
from cwstwin.network.scenario import Response
from cwstwin.network.solver import solve_hydraulics
from cwstwin.plan.model import PLAN_FORMAT
from cwstwin.plan.store import load_plan, save_plan
from cwstwin.planning.flushing import workers
from cwstwin.planning.flushing.paper.search import HydrantSetSearch
from cwstwin.planning.flushing.trial import FAILED, Trial
from cwstwin.planning.pipeline import make_plan
from cwstwin.planning.study.load import load_study
from cwstwin.transport.reference import EpanetEngine
from cwstwin.wording import Wording
from tests.support.networks import edited, model, solved
from tests.support.studies import NETWORKS, VILLAGE, VILLAGE_STUDY, write_study

ONE_HOUR = "[hydrants]\ncandidates = []\n[events]\nstart_hours = [1]\ndurations_min = [60]\n"


def plan_of(folder, text=VILLAGE_STUDY, network=VILLAGE, **options):
    return make_plan(load_study(write_study(folder, network, text)), **options)


def tail_mean(values, share=0.05):
    """CVaR by its definition: the least, over every threshold, of it plus the scaled mean excess."""
    return min(v + np.maximum(np.array(values) - v, 0).mean() / share for v in values)


def by_epanet(plan, cluster, hydrants):
    """Each event alone, with detection and all else from EPANET's own solver."""
    record, network = plan.record, plan.network
    undisturbed = solve_hydraulics(network, record.hydraulics)
    events = [event for event in plan.events if event.id in cluster.events]
    arrivals = (
        EpanetEngine(undisturbed, record.contaminant).run(events, network.node_indices(record.sensors)).arrival_min
    )
    assert {record.sensors[first] for first in arrivals.argmin(axis=1)} == {cluster.sensor}
    rows = {}
    for event, minutes in zip(events, arrivals.min(axis=1).tolist(), strict=True):
        response = Response.flush(hydrants, event.start_min + minutes + 60, 240)
        hydraulics = solve_hydraulics(network, record.hydraulics, response)
        impacts = EpanetEngine(hydraulics, record.contaminant).run([event])
        rows[event.id] = (
            impacts.flushed_kg[0],
            impacts.consumed_kg[0],
            impacts.return_min[0],
            int(((hydraulics.lowest_pressure_kpa < 138) & (network.mean_demand_lps > 0)).sum()),
        )
    return rows


def test_every_figure_agrees_with_epanet(net3_plan):
    plan = load_plan(net3_plan)
    assert any(cluster.hydrants for cluster in plan.record.clusters)
    for cluster in plan.record.clusters:
        nothing = by_epanet(plan, cluster, ())
        assert cluster.mean_consumed_no_action_kg == pytest.approx(
            np.mean([row[1] for row in nothing.values()]), rel=0.02
        )
        for strategy in (cluster, cluster.front[-1]):
            rows = by_epanet(plan, cluster, strategy.hydrants)
            flushed, consumed, _, low_pressure = np.array(list(rows.values())).T
            expected = {
                "mean_flushed_kg": flushed.mean(),
                "mean_consumed_kg": consumed.mean(),
                "cvar_consumed_kg": tail_mean(consumed),
                "cvar_flushed_kg": -tail_mean([-rows[name][0] for name in cluster.flushed_events or rows]),
                "cvar_return_min": tail_mean([rows[name][2] for name in cluster.return_events or rows]),
            }
            assert {name: getattr(strategy, name) for name in expected} == pytest.approx(expected, rel=0.02, abs=1e-4)
            assert not low_pressure.any()
            assert strategy.mean_consumed_kg <= cluster.mean_consumed_no_action_kg


def test_screening_follows_a_demand_driven_run_with_every_candidate_open(tmp_path):
    text = VILLAGE_STUDY.replace("[hydrants]", '[hydrants]\ncandidates = ["H1", "H2", "H3", "H4", "H5"]')
    plan = plan_of(tmp_path, text.replace("[flushing]", '[flushing]\nobjectives = "paper"'))
    record = plan.record
    unlimited = replace(record.hydraulics, pressure_driven=False)
    before = EpanetEngine(solve_hydraulics(plan.network, record.hydraulics), record.contaminant).run(plan.events)
    flushed, returned = set(), set()
    for row, event in enumerate(plan.events):
        response = Response.flush(
            record.response.candidate_hydrants, event.start_min + plan.arrival_min[row].min() + 60, 240
        )
        after = EpanetEngine(solve_hydraulics(plan.network, unlimited, response), record.contaminant).run([event])
        flushed |= {event.id} if after.flushed_kg[0] >= 0.1 * before.injected_kg[row] else set()
        returned |= {event.id} if after.return_min[0] <= 0.95 * before.return_min[row] else set()
    assert 0 < len(flushed) < len(plan.events)
    assert flushed == {name for cluster in record.clusters for name in cluster.flushed_events}
    assert returned == {name for cluster in record.clusters for name in cluster.return_events}


@pytest.mark.parametrize("local_search", [False, True])
def test_the_search_finds_the_front_that_enumeration_does(monkeypatch, local_search):
    if not local_search:  # it may try most of so few sets, and would hide a fault in NSGA-III
        monkeypatch.setattr(HydrantSetSearch, "neighbours", lambda *_: [])
    hydrants = ["120", "173", "179", "181", "183", "184", "195", "206", "208"]
    case = SmallCase(("10", "263"), (9,), "181", tuple(hydrants))
    share, front = case.hypervolume_share("rough_search = true\npopulation = 15\ngenerations = 8\nfinalists = 30")
    assert front > 5
    assert share >= 0.99


def test_sets_are_dropped_early_only_if_the_study_asks(tmp_path, monkeypatch):
    dropped, drop = [], HydrantSetSearch.drop
    monkeypatch.setattr(HydrantSetSearch, "drop", lambda *given: (dropped.append(given[1]), drop(*given)))
    study = (
        "[events]\nsites = ['120']\nstart_hours = [1, 3, 5, 7, 9, 11, 13, 15]\ndurations_min = [60]\n"
        "[sensors]\ncandidates = ['181']\n[score]\nevents = 0\n"
        "[hydrants]\ncandidates = ['120', '173', '179', '181', '183', '184', '206', '208']\nmax_open = 3\n"
        "[flushing]\nobjectives = 'paper'\nsensitivity_hours = []\nrough_search = true\n"
        "population = 10\ngenerations = 4\nfinalists = 2\n"
    )
    plan_of(tmp_path, study, example_network("Net3"))
    assert not dropped
    (cluster,) = plan_of(tmp_path, f"{study}drop_early = true", example_network("Net3")).record.clusters
    assert dropped
    assert cluster.hydrants and not {strategy.hydrants for strategy in cluster.front} & set(dropped)


def test_hydrants_that_would_take_a_consumers_pressure_are_never_chosen(tmp_path):
    hydraulics = solved(model("village"))
    spare_m = hydraulics.pressure_m[:, 9].min() - 138 / hydraulics.kpa_per_m
    network = edited("village", **{"E   15": f"E   {15 + spare_m - 0.01}"})  # a centimetre above the required pressure
    (tmp_path / "high.inp").write_text(network.text)
    plan = plan_of(
        tmp_path, VILLAGE_STUDY.replace("flow_lps = 15", "flow_lps = 60\nduration_min = 1440"), tmp_path / "high.inp"
    )
    assert all(not cluster.hydrants for cluster in plan.record.clusters)
    assert all("took a consumer under the required pressure" in cluster.notes[0] for cluster in plan.record.clusters)


def test_sensitivity_and_score(tiny_plan):
    record = load_plan(tiny_plan).record
    counts, hours = record.sensitivity.hydrants, record.sensitivity.hours
    assert [point.value for point in counts] == [0, 1, 2]
    assert counts[0].mean_consumed_kg > counts[1].mean_consumed_kg >= counts[2].mean_consumed_kg
    assert [point.value for point in hours] == [2, 4]
    assert hours[0].mean_flushed_kg < hours[1].mean_flushed_kg
    assert hours[1].mean_flushed_kg == pytest.approx(sum(c.weight * c.mean_flushed_kg for c in record.clusters))
    outcomes = {outcome.policy: outcome for outcome in record.score.outcomes}
    assert outcomes["no action"].mean_flushed_kg == 0 < outcomes["nearest hydrants"].mean_flushed_kg
    assert outcomes["plan"].mean_consumed_kg < outcomes["no action"].mean_consumed_kg
    assert 0 < record.score.at_new_sites < record.score.events  # they start anywhere, the planned nodes included


def test_dropped_events_are_counted(tiny_plan):
    plan = load_plan(tiny_plan)
    dropped = 7 * 3 * 2 - len(plan.events)
    assert dropped > 0
    assert any(warning.startswith(f"{dropped} events injected nothing") for warning in plan.record.warnings)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            '[sensors]\ninstalled = ["R", "A"]\n[events]\nsites = ["H1"]\n[placement]\nsensors = 2',
            "No planned event reaches sensor R",
        ),
        ("[hydrants]\ncandidates = []", "no candidate hydrants"),
        ("[contaminant]\nlimit_mg_l = 1e6", "No sensor detects"),
        ('[contaminant]\nharmful_dose_mg = 1e9\n[placement]\nmeasure = "affected_people"', "zero in every event"),
        ("[hydrants]\ndelay_min = 1440\n[hydraulics]\nhorizon_min = 600", "opens nothing"),
    ],
)
def test_degenerate_studies_give_a_valid_plan_that_says_so(tmp_path, text, said):
    from cwstwin.plan.store import save_plan
    from cwstwin.planning.report.write import write_reports

    save_plan(
        plan_of(tmp_path, f"{text}\n[score]\nevents = 4\n[flushing]\nsensitivity_hours = []\nfinalists = 2"),
        tmp_path / "plan",
        write_reports,
    )
    assert any(said in warning for warning in load_plan(tmp_path / "plan").record.warnings)
    assert said in (tmp_path / "plan" / "report.html").read_text("utf-8")


def test_a_line_with_no_tank_plans(tmp_path):
    plan = plan_of(tmp_path, "[score]\nevents = 4", NETWORKS / "plain.inp")
    assert not plan.record.undetected_events


def test_an_interrupted_plan_resumes_from_its_finished_work(tmp_path, tiny_plan, monkeypatch):
    run_task, ran = workers.run_task, []

    def counted(trial):
        ran.append(trial.key)
        if len(ran) == 10:
            raise KeyboardInterrupt
        return run_task(trial)

    monkeypatch.setattr(workers, "run_task", counted)
    with pytest.raises(KeyboardInterrupt):
        plan_of(tmp_path, work=tmp_path / "work")
    resumed = plan_of(tmp_path, work=tmp_path / "work")
    assert len(ran) > 11
    assert not set(ran[:9]) & set(ran[10:])
    assert resumed.record == load_plan(tiny_plan).record


def test_stored_work_and_earlier_fronts_never_supply_a_figure(tmp_path):
    before = plan_of(tmp_path, work=tmp_path / "work")
    (tmp_path / "busier.inp").write_text(edited("village", "[OPTIONS]\nDemand Multiplier 1.3").text)
    options = {"network": tmp_path / "busier.inp", "fixed_sensors": before.record.sensors}
    warm, cold = plan_of(tmp_path, work=tmp_path / "work", previous=before, **options), plan_of(tmp_path, **options)
    assert warm.record.clusters == cold.record.clusters != before.record.clusters


def test_damaged_work_is_thrown_away(tmp_path, tiny_plan):
    (tmp_path / "work").write_bytes(b"not a database" * 999)
    assert plan_of(tmp_path, work=tmp_path / "work").record == load_plan(tiny_plan).record


def test_fixed_sensors_stay_and_a_better_layout_is_only_advice(tmp_path, tiny_plan):
    record = plan_of(tmp_path, fixed_sensors=["R", "H2"]).record
    assert set(record.sensors) == {"R", "H2"}
    assert "advice only" in record.layout_advice
    assert plan_of(tmp_path, fixed_sensors=load_plan(tiny_plan).record.sensors).record.layout_advice is None


def test_fixed_sensors_are_told_what_more_would_do_and_are_never_called_optimal(tmp_path):
    placement = plan_of(tmp_path, ONE_HOUR, fixed_sensors=["R", "H2"]).record.placement
    assert (placement["candidates"], placement["limits_met"]) == (12, False)
    assert f"{placement['sensors_needed']} sensors would meet them" in placement["warnings"][0]
    record = plan_of(tmp_path, f'[placement]\nmethod = "impact"\n{ONE_HOUR}', fixed_sensors=["R", "H2"]).record
    assert record.layout_advice and [row["gap"] for row in record.placement["table"]] == [None]


def test_weights_and_people_that_cannot_count_are_named(tmp_path):
    text = f'{ONE_HOUR}kind = "grid"\nsite_weights = {{A = 50, R = 2, H2 = 0}}\n'
    text += '[placement]\nmeasure = "affected_people"\n'
    text += "[population]\npeople = {H2 = 5000, A = 10}"
    warnings = " ".join(plan_of(tmp_path, text).record.warnings)
    assert "No planned event starts at node A, so" in warnings
    assert "5,000 people where the model has no demand, at node H2." in warnings
    with pytest.raises(InputError, match="every event a weight of 0"):
        plan_of(tmp_path, f'{ONE_HOUR}sites = ["R"]\nsite_weights = {{R = 0}}')


def test_fresh_events_that_cannot_be_solved_are_counted(tmp_path, tiny_plan, monkeypatch):
    run_trial, failed = Trial.run, set()

    def failing(trial):
        outcomes = trial.read(run_trial(trial)).copy()
        for row, event in enumerate(event for group in trial.groups for event in group.events):
            if event.id in ("F1", "F2", "F3"):
                outcomes[row, FAILED] = 1
                failed.add(event.id)
        return outcomes.tobytes()

    monkeypatch.setattr(Trial, "run", failing)
    plan = plan_of(tmp_path)
    score = plan.record.score
    assert score.unsolved == len(failed) > 0 == load_plan(tiny_plan).record.score.unsolved
    assert any(f"leaves out {len(failed)} detected unseen" in warning for warning in plan.record.warnings)


def test_a_plan_stands_alone(tmp_path, tiny_plan):
    shutil.copytree(tiny_plan, tmp_path / "moved")
    stored = json.loads((tmp_path / "moved" / "plan.json").read_text("utf-8"))
    assert stored["format"] == PLAN_FORMAT
    assert str(tiny_plan.parent) not in json.dumps(stored)
    assert load_plan(tmp_path / "moved").record == load_plan(tiny_plan).record


def test_hours_that_cannot_be_solved_are_named_in_the_report(tmp_path, monkeypatch):
    run_trial = Trial.run

    def failing(trial):
        outcomes = trial.read(run_trial(trial)).copy()
        outcomes[:, FAILED] += trial.duration_min == 120
        return outcomes.tobytes()

    monkeypatch.setattr(Trial, "run", failing)
    curves = cwstwin.make_plan(write_study(tmp_path, VILLAGE, VILLAGE_STUDY), tmp_path / "plan").record.sensitivity
    assert ([point.value for point in curves.hours], curves.unsolved_hours) == ([4], (2,))
    assert "2 h is left out" in (tmp_path / "plan" / "report.html").read_text(encoding="utf-8")


def test_a_stored_plan_is_worded_in_a_sites_own_units_and_names(tmp_path):
    plan = plan_of(tmp_path, ONE_HOUR + "[hydraulics]\nrequired_kpa = 1379\n")
    save_plan(plan, tmp_path / "stored")
    record = load_plan(tmp_path / "stored").record
    words = Wording(units="US", names={"sensor": dict.fromkeys(record.sensors, "Mill Lane")})
    said = {warning.kind: words.say(warning) for warning in record.warnings}
    assert "under 200 psi" in said["low_pressure"] and "(Mill Lane)" in said["opens_nothing"]
    assert any("under 1,380 kPa" in warning for warning in record.model_dump(mode="json")["warnings"])
