import json
import sqlite3

import pytest

from cwstwin.live import commands
from cwstwin.live.clock import iso
from cwstwin.live.incidents import Mark
from tests.support.desk import at

TOPIC = "cwstwin/main/commands"


@pytest.fixture
def desk(desk):
    desk.read_clean([0])
    desk.read("S1", 5, 0.5)
    desk.read("S1", 25, 0.6)
    return desk


def test_a_repeated_command_gets_the_same_answer_and_acts_once_even_after_a_restart(desk):
    first = desk.command(commands.AddSample, id="a1", node="C1", value_mg_l=0.01)
    desk.restart()
    assert desk.command(commands.AddSample, id="a1", node="C1", value_mg_l=0.01) == first
    assert [(sample.node, sample.detected, sample.time_s) for sample in desk.incident().samples] == [
        ("C1", True, at(25))
    ]
    assert [entry.action for entry in desk.view.log() if entry.user] == ["sample"]


def test_retained_and_expired_commands_do_nothing(desk):
    desk.send(TOPIC, {"id": "r", "user": "operator-1", "action": "acknowledge"}, retained=True)
    assert "too late" in desk.command(commands.Acknowledge, expires=iso(desk.wall_s - 1)).message
    assert desk.alarms() == {("S1", "contaminant"): "unacknowledged"}
    assert desk.reasons() == ["a retained command is never carried out"]


def test_a_command_that_cannot_be_read_is_answered_if_it_has_an_id(desk):
    desk.send(TOPIC, {"id": "x", "action": "shelve", "alarm": 1, "minutes": 5})
    answer = desk.published[-1]
    assert (answer.topic, json.loads(answer.payload)["status"]) == ("cwstwin/main/outcomes/x", "refused")
    desk.send(TOPIC, {"id": "#/+", "user": "operator-1", "action": "acknowledge"})
    assert desk.published[-1] is answer
    assert ["id" in desk.reasons()[0], desk.reasons()[1]] == [True, "user: Field required"]


def test_marks_keep_their_times(desk):
    desk.command(commands.MarkHydrant, hydrant="H1", state="open", time=iso(at(10)))
    assert not desk.command(commands.MarkHydrant, hydrant="H1", state="open").accepted
    assert not desk.command(commands.MarkHydrant, hydrant="H1", state="closed", time=iso(at(9))).accepted
    desk.command(commands.MarkHydrant, hydrant="H1", state="closed", time=iso(at(20)))
    desk.command(commands.MarkHydrant, hydrant="H1", state="open")
    desk.command(commands.MarkValve, valve="P4", state="closed")
    incident = desk.incident()
    assert incident.opened_hydrants == (Mark(id="H1", from_s=at(10), until_s=at(20)), Mark(id="H1", from_s=at(25)))
    assert incident.closed_valves == (Mark(id="P4", from_s=at(25)),)
    assert "Still marked open: hydrant H1. Still marked closed: valve P4." in desk.command(commands.Close).message


def test_an_unavailable_hydrant_leaves_the_playbook_until_it_is_available(desk):
    desk.command(commands.MarkHydrant, hydrant="H1", state="unavailable")
    assert (desk.advice()["hydrants"], "H1 is unavailable" in desk.advice()["warnings"][0]) == (["H2"], True)
    desk.command(commands.MarkHydrant, hydrant="H1", state="available")
    assert desk.advice()["hydrants"] == ["H1", "H2"]


@pytest.mark.parametrize(
    ("kind", "fields", "said"),
    [
        (commands.MarkHydrant, {"hydrant": "h1", "state": "open"}, "Did you mean 'H1'"),
        (commands.MarkHydrant, {"hydrant": "T", "state": "open"}, "tank"),
        (commands.MarkHydrant, {"hydrant": "H1", "state": "closed"}, "not marked open"),
        (commands.MarkHydrant, {"hydrant": "H1", "state": "open", "time": iso(at(90))}, "between"),
        (commands.MarkValve, {"valve": "H1", "state": "closed"}, "no link"),
        (commands.AddSample, {"node": "C1"}, "concentration"),
        (commands.AskWhatIf, {"open_at": iso(at(90)), "close_at": iso(at(80))}, "closing after"),
        (commands.Shelve, {"alarm": 9, "minutes": 5}, "no longer"),
        (commands.SetService, {"sensor": "C1", "in_service": False}, "no sensor"),
    ],
)
def test_a_refused_command_changes_nothing_and_is_logged(desk, kind, fields, said):
    before = desk.incident()
    outcome = desk.command(kind, note="<b>why</b>", **fields)
    assert (outcome.status, said in outcome.message, desk.incident()) == ("refused", True, before)
    assert desk.view.log()[-1].text == f"Refused: {outcome.message} Note: <b>why</b>"


@pytest.mark.parametrize("statement", ["UPDATE log SET body = ''", "DELETE FROM log"])
def test_the_log_is_append_only(desk, statement):
    with pytest.raises(sqlite3.IntegrityError, match="append-only"):
        desk.journal.db.execute(statement)
