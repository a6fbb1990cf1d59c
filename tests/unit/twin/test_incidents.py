import random
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from cwstwin.app.twin.analyst import Analyst
from cwstwin.app.twin.worker import Finished, Job, Report
from cwstwin.live import commands
from cwstwin.live.case import Result
from cwstwin.live.clock import iso, model_start_before
from cwstwin.plan.store import save_plan
from tests.support.desk import at
from tests.support.fork_plan import SENSORS, fork_plan


def test_a_reading_at_the_limit_brings_the_playbook_and_one_under_it_does_not(desk):
    desk.read_clean([0])
    desk.read("S1", 4, 0.00999999)
    assert desk.advice() is None
    desk.read("S1", 5, 0.01)
    advice = desk.advice()
    assert (advice["sensor"], advice["basis"], advice["hydrants"], advice["valves"]) == (
        "S1",
        "playbook",
        ["H1", "H2"],
        [],
    )
    assert (advice["open_at"], advice["close_at"]) == ("2026-03-01T09:05:00Z", "2026-03-01T13:05:00Z")
    assert iso(desk.incident().model_start_s) == "2026-03-01T00:00:00Z"


def test_a_late_reading_reclassifies_under_the_same_incident(desk):
    desk.read("S2", 20, 0.5)
    first = desk.advice()
    desk.read("S3", 25, 0.5)
    assert desk.advice()["sensor"] == "S2"
    desk.read("S1", 10, 0.02)
    second = desk.advice()
    assert (second["incident"], second["sensor"], second["open_at"]) == (first["incident"], "S1", iso(at(70)))
    assert [d.sensor for d in desk.incident().detections] == ["S1", "S2", "S3"]
    history = desk.view.history(first["incident"], "recommendation")
    assert desk.view.known(first["incident"], history[0].id).recommendation.hydrants == ("H2",)
    assert desk.view.known(first["incident"]).recommendation.hydrants == ("H1", "H2")


@pytest.mark.parametrize("seed", range(12))
def test_order_of_arrival_duplicates_and_restarts_do_not_change_the_incident(desk, seed):
    draw = random.Random(seed)
    readings = [(s, m, draw.choice([0, 0, 0, 0.004, 0.01, 0.3])) for m in range(0, 40, 5) for s in SENSORS]
    arriving = readings + draw.sample(readings, 8)
    draw.shuffle(arriving)
    for reading in arriving:
        desk.read(*reading)
        if draw.random() < 0.1:
            desk.restart()
    minute, sensor = min((m, s) for s, m, value in readings if value >= 0.01)
    (incident,) = desk.view.incidents()
    assert (incident.sensor, incident.alarm_s, desk.advice()["open_at"]) == (sensor, at(minute), iso(at(minute + 60)))
    firsts = {s: at(m) for s, m, value in reversed(readings) if value >= 0.01}
    assert {d.sensor: d.time_s for d in incident.detections} == firsts
    assert len(list(desk.journal.readings(""))) == len(readings)


def test_closing_clears_the_recommendation_and_only_a_newer_reading_opens_another(desk):
    desk.read("S1", 5, 0.5)
    first = desk.incident().id
    assert "Still in alarm: S1" in desk.command(commands.Close).message
    assert (desk.advice(), desk.view.incidents()[0].stage) == (None, "closed")
    assert ("cwstwin/main/recommendation", "", True) in desk.published
    assert desk.view.log(incident_id=first)[-1].user == "operator-1"
    desk.read("S2", 3, 0.5)
    assert (desk.incident(), desk.alarms()) == (None, {})
    desk.read("S1", 6, 0.5)
    assert desk.incident().id != first
    assert desk.command(commands.Close, incident=first).status == "refused"


def test_a_forgotten_incident_does_not_classify_next_weeks_event(desk):
    desk.read("S1", 0, 0.5)
    desk.read("S1", 20, 0.0)
    desk.read("S3", 7 * 1440, 0.5)
    assert [(i.sensor, i.stage) for i in desk.view.incidents()] == [("S3", "possible"), ("S1", "closed")]
    assert desk.advice()["hydrants"] == ["H3"]
    desk.read("S2", 30, 0.5)
    assert desk.advice()["hydrants"] == ["H3"]


def test_a_drill_has_its_own_clock_and_never_touches_the_real_site(desk):
    desk.read("S3", 5, 0.5)
    real = (desk.advice(), desk.alarms(), desk.incident())
    years = 20 * 365 * 1440
    desk.read("S1", years, 0.5, run="one")
    desk.read("S2", 0, 0.5, run="two")
    assert (desk.advice("one")["sensor"], desk.advice("two")["sensor"]) == ("S1", "S2")
    assert desk.view.run("one").now_s == at(years)
    assert desk.command(commands.Close, run="one", incident=real[2].id).status == "refused"
    assert desk.command(commands.Acknowledge, run="one").accepted
    assert desk.command(commands.Close, run="one").accepted
    desk.send("cwstwin/main/drill//readings/S1", {"time": iso(at(0)), "parameter": "contaminant", "value": 1})
    assert (desk.advice(), desk.alarms(), desk.incident()) == real
    assert desk.command(commands.Acknowledge, run="never").status == "refused"
    assert {run.run for run in desk.view.runs()} == {"", "one", "two"}


def test_more_drills_than_memory_holds_each_keep_their_incident(desk):
    for number in range(20):
        desk.read("S2", 10, 0.5, run=f"d{number}")
    desk.read("S1", 5, 0.5, run="d0")
    assert (desk.incident("d0").revision, len({i.id for i in desk.view.incidents()})) == (2, 20)


def test_an_open_incident_keeps_its_plan_across_a_new_plan_and_a_restart(desk):
    desk.read("S2", 10, 0.5)
    save_plan(fork_plan((("H3",), ("H1",), ())), desk.site.plan)
    desk.restart()
    desk.read("S1", 5, 0.5)
    assert desk.advice()["hydrants"] == ["H1", "H2"]
    desk.command(commands.Close)
    desk.read("S1", 15, 0.5)
    assert desk.advice()["hydrants"] == ["H3"]


def test_only_copies_that_nothing_needs_are_pruned(desk):
    names = [desk.plans.current]
    for hydrant in ("H2", "H3"):
        save_plan(fork_plan(((hydrant,), (), ())), desk.site.plan)
        desk.plans.poll()
        assert desk.plans.adopt()
        names.append(desk.plans.current)
    desk.plans.prune(on_record=names[:1], in_use=())
    assert {copy.name for copy in desk.home.plans.iterdir() if copy.is_dir()} == {names[0], names[2]}
    assert desk.plans[names[0]].cluster("S1").hydrants == ("H1", "H2")


def test_a_damaged_new_plan_is_reported_and_the_old_one_stays(desk):
    record = desk.site.plan / "plan.json"
    good, before = record.read_bytes(), desk.plans.current
    record.write_bytes(good[:100])
    desk.plans.poll()
    assert (desk.plans.adopt(), desk.plans.current) == (False, before)
    assert "damaged" in desk.plans.problem
    assert type(desk.plans)(desk.site, desk.home.plans, before).current == before
    record.write_bytes(good)
    desk.plans.poll()
    assert desk.plans.problem is None


def report(desk, incident, news):
    analyst = Analyst(desk.site, desk.journal, desk.ledger, desk.plans, print)
    with desk.ledger.transaction(desk.wall_s):
        analyst.store(Report(Job("analyse", incident.plan, at(30), incident=incident), news))


def live(**fields):
    times = {"open_at": iso(at(70)), "close_at": iso(at(300))}
    return Result("advice", {"hydrants": ["H3"], "sources": [{"node": "A", "probability": 1}], **times, **fields})


def test_live_advice_stands_until_it_cannot_be_followed_or_is_about_another_alarm(desk):
    desk.read("S2", 10, 0.5)
    analysed = desk.incident()
    report(desk, analysed, live(kept_share=0.4))
    desk.command(commands.SetStage, stage="credible")
    assert [desk.advice()[key] for key in ("basis", "hydrants", "kept_share")] == ["live", ["H3"], 0.4]
    desk.command(commands.MarkHydrant, hydrant="H3", state="unavailable")
    assert (desk.advice()["basis"], desk.advice()["hydrants"]) == ("playbook", ["H2"])
    report(desk, analysed, live())
    assert desk.advice()["basis"] == "playbook"
    report(desk, analysed, live(hydrants=["H1"]))
    desk.read("S1", 5, 0.5)
    report(desk, analysed, live(hydrants=["H1"]))
    assert (desk.advice()["basis"], desk.view.known(analysed.id).results) == ("playbook", {})


def test_advice_that_doubts_the_alarm_goes_back_to_the_playbook_and_says_why(desk):
    desk.read("S3", 10, 0.5)
    report(desk, desk.incident(), live(hydrants=["H1"]))
    report(desk, desk.incident(), live(basis="playbook", reason="Perhaps a false alarm."))
    desk.command(commands.Acknowledge)
    assert (desk.advice()["hydrants"], desk.advice()["warnings"][0]) == (["H3"], "Perhaps a false alarm.")


def test_a_failed_or_malformed_analysis_is_shown_until_a_result_follows(desk):
    desk.read("S3", 10, 0.5)
    incident = desk.incident()
    report(desk, incident, Finished("out of memory"))
    assert desk.view.known(incident.id).failure == "out of memory"
    report(desk, incident, Result("advice", {"hydrants": 3}))
    assert "malformed" in desk.view.known(incident.id).failure
    report(desk, incident, Result("forecast", {"events": 3}, b"map"))
    known = desk.view.known(incident.id)
    assert (known.failure, desk.view.blob(known.results["forecast"].id)) == (None, b"map")


@pytest.mark.parametrize("clock_min", [0, 150, 750])
@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_the_model_start_is_the_last_showing_of_its_clock_time_across_clock_changes(day, clock_min):
    zone = ZoneInfo("Europe/Berlin")
    midnight_s = datetime.fromisoformat(day).replace(tzinfo=zone).timestamp()
    for time_s in range(int(midnight_s), int(midnight_s + timedelta(hours=30).total_seconds()), 1800):
        expected_s = time_s
        while (shown := datetime.fromtimestamp(expected_s, zone)).hour * 60 + shown.minute != clock_min:
            expected_s -= 1800
        assert model_start_before(time_s, clock_min, zone) == expected_s


def test_the_model_start_follows_the_site_file_or_else_the_earliest_reading(make_desk, tmp_path):
    (tmp_path / "fixed").mkdir()
    fixed = make_desk(tmp_path / "fixed", timezone="Europe/Berlin", model_start="2026-02-23T00:00:00")
    fixed.read("S1", 0, 0.5)
    assert iso(fixed.incident().model_start_s) == "2026-02-22T23:00:00Z"
    free = make_desk()
    free.read("S2", -475, 0.5)
    free.read("S1", -485, 0.5)
    assert iso(free.incident().model_start_s) == "2026-02-28T00:00:00Z"


def test_a_new_time_zone_moves_the_model_start(make_desk):
    make_desk().read_clean([0])
    desk = make_desk(timezone="America/New_York")
    desk.read("S1", 5, 0.5)
    assert iso(desk.incident().model_start_s) == "2026-03-01T05:00:00Z"


def test_a_false_alarm_does_not_account_for_a_late_reading_from_another_sensor(desk):
    desk.read("S3", 0, 0.5)
    desk.read("S3", 60, 0.0)
    desk.command(commands.Close, false_alarm=True)
    desk.restart()
    desk.read("S3", 5, 0.5)
    assert desk.incident() is None
    desk.read("S1", 30, 0.5)
    assert (desk.advice()["sensor"], desk.alarms()["S1", "contaminant"]) == ("S1", "unacknowledged")


def test_advice_that_rests_on_a_clock_running_ahead_says_so(desk):
    desk.wall_s = at(0)
    desk.read_clean([0])
    desk.read("S3", 4, 0.5)
    desk.read("S1", 600, 0.5, run="practice")
    assert desk.advice()["warnings"] == desk.advice("practice")["warnings"] == []
    desk.read("S1", 120, 0.5)
    said = ["Sensor S1's clock was 120 min ahead when it tripped, so the cluster and the times may be wrong."]
    assert desk.advice()["warnings"] == said
    report(desk, desk.incident(), live())
    desk.command(commands.Acknowledge)
    assert (desk.advice()["basis"], desk.advice()["warnings"]) == ("live", said)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Lord_Howe", "UTC"])
def test_the_model_keeps_to_the_local_time_of_day_after_a_clock_change(make_desk, zone):
    desk = make_desk(timezone=zone)
    desk.read_clean([0])
    desk.wall_s = at(60 * 1440)
    desk.read("S1", 60 * 1440, 0.5)
    incident = desk.incident()
    local = datetime.fromtimestamp(incident.alarm_s, ZoneInfo(zone))
    assert (incident.alarm_s - incident.model_start_s) / 60 % 1440 == local.hour * 60 + local.minute
