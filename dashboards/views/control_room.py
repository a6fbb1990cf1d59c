"""What happened, where, how sure the twin is, and what to do."""

import streamlit as st

from cwstwin.app.console import scene
from cwstwin.app.console.access import Role
from cwstwin.app.console.card import Task, action_card
from cwstwin.app.console.desk import plan_in
from cwstwin.app.console.knowledge import Knowledge, recall
from cwstwin.app.console.origin import origin_of
from cwstwin.app.console.sensors import TILE_HOURS, alarm_row, tiles
from cwstwin.app.console.status import sensor_states
from cwstwin.app.view.values import Run, SensorStatus
from cwstwin.errors import InputError
from cwstwin.live.commands import MarkHydrant, MarkValve
from cwstwin.plan.model import Plan
from dashboards.parts import session
from dashboards.parts.markup import show, table
from dashboards.parts.network_map import Pane, network_map
from dashboards.parts.toolbar import toolbar

_LOG_LINES = 10
# By thing and state: each button's label, and the state that it reports.
_BUTTONS = {
    ("hydrant", "to_do"): {"Mark open": "open", "Unavailable": "unavailable"},
    ("hydrant", "in_place"): {"Mark closed": "closed"},
    ("hydrant", "unavailable"): {"Available": "available"},
    ("valve", "to_do"): {"Mark shut": "closed", "Unavailable": "unavailable"},
    ("valve", "in_place"): {"Mark reopened": "open"},
    ("valve", "unavailable"): {"Available": "available"},
}


def page() -> None:
    above = st.container()
    _room()  # first, so that nothing holds up the card and the map
    with above:
        toolbar()


@session.live(1.0)
def _room() -> None:
    desk = session.desk()
    run, sensors = desk.view.run(session.run()), desk.view.sensors(session.run())
    if run.plan_folder is None:
        raise InputError("The twin has not loaded a plan yet.")
    plan, knowledge = plan_in(run.plan_folder), recall(desk, run.incident.id) if run.incident else None
    left, middle, right = st.columns([29, 45, 26], gap="xsmall")
    with left, st.container(key="panel-card", gap=None):
        _card(run, knowledge)
    with middle:
        _map(run, plan, sensors, knowledge)
    with right:
        origin = origin_of(desk.words, knowledge, run.now_s) if knowledge else None
        show("side", origin, tiles(desk, run.run, sensors, run.now_s, plan.record.contaminant.limit_mg_l), TILE_HOURS)
    alarms = desk.view.alarms(run.run)
    show("heading", "Alarm list")
    table(
        ("Raised", "Priority", "Sensor", "Alarm", "Detail", "State"),
        [alarm_row(desk.words, alarm, run.now_s) for alarm in alarms],
        "No alarm is listed.",
        [f"{alarm.priority} {alarm.state}" for alarm in alarms],
    )


def _card(run: Run, knowledge: Knowledge | None) -> None:
    words = session.desk().words
    card = action_card(words, knowledge, run.now_s) if knowledge else None
    if card is None or knowledge is None:
        show("statement", "What to do", "No advice", "When a sensor trips, the hydrants to open appear here.")
    else:
        show("card_head", card)
        with st.container(key="tasks", gap=None):
            for task in card.tasks:
                _task(run.run, knowledge.incident.id, task)
        show("card_foot", card)
    if recent := session.desk().view.log(run.run, limit=_LOG_LINES):
        show("recent", [(words.clock(e.time_s, run.now_s), e.user, words.sentence(e.text)) for e in reversed(recent)])


def _task(run: str, incident: str, task: Task) -> None:
    kind, viewer = MarkHydrant if task.thing == "hydrant" else MarkValve, session.lacks(Role.OPERATOR)
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall", wrap=False):
        show("task", task)
        for label, state in _BUTTONS.get((task.thing, task.state), {}).items():
            st.button(
                label,
                key=f"{state}-{task.thing}-{task.id}-{incident}",
                on_click=session.command,
                args=(run, kind),
                kwargs={"incident": incident, task.thing: task.id, "state": state},
                disabled=viewer,
            )


def _map(run: Run, plan: Plan, sensors: list[SensorStatus], knowledge: Knowledge | None) -> None:
    words, title, plume, timeline = session.desk().words, "", None, None
    markers = scene.sensor_markers(words, plan.network, sensor_states(session.desk(), run.run, sensors))
    if knowledge:
        markers = [
            *scene.evidence_markers(words, knowledge),
            *markers,
            *scene.task_markers(words, knowledge, run.now_s),
        ]
        if knowledge.forecast and (held := knowledge.forecast.map):
            policy = knowledge.forecast.summary.action.policy
            title = f"Forecast with the {'advised' if knowledge.forecast_is_of_advice else 'earlier advised'} action"
            plume, timeline = scene.plume(held, policy), scene.timeline(words, held, run.now_s)
    network_map("room", run.incident.id if run.incident else "", plan.network, [Pane(title, markers, plume)], timeline)
