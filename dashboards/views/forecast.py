"""No action beside the recommended one, the notice area, and the what-if."""

from datetime import UTC, timedelta

import streamlit as st

from cwstwin.app.console import scene
from cwstwin.app.console.access import Role, User
from cwstwin.app.console.knowledge import Knowledge, Projection, answer_to, recall
from cwstwin.app.console.outlooks import OUTLOOK_COLUMNS, POLICIES, outlook_row
from cwstwin.app.console.status import sensor_states
from cwstwin.app.console.wording import counted, listed, people
from cwstwin.app.view.values import Run
from cwstwin.errors import InputError
from cwstwin.live.analysis.notice import notice_csv, notice_geojson
from cwstwin.live.commands import AskWhatIf
from dashboards.parts import charts, session
from dashboards.parts.markup import show, table
from dashboards.parts.network_map import Pane, network_map

_CURVES = {"exposed_people": "Exposed", "consumed_kg": "Reaching consumers", "flushed_kg": "Flushed out"}


@session.live(3.0)
def page() -> None:
    desk = session.desk()
    run = desk.view.run(session.run())
    if run.incident is None:
        show(
            "message", "No forecast", "A forecast is made when an alarm opens an incident. Past ones are under History."
        )
        return
    knowledge = recall(desk, run.incident.id)
    if knowledge.forecast is None:
        reason = f"The analysis failed: {knowledge.failure}" if knowledge.failure else "It is being worked out."
        show("message", "No forecast yet", reason)
        return
    answers = {asked.id: answer_to(desk, knowledge, asked) for asked in run.incident.what_ifs}
    left, right = st.columns([73, 27], gap="xsmall")
    with right:
        with st.container(key="panel-notice"):
            _notice(run, knowledge, knowledge.forecast)
        with st.container(key="panel-what-if"):
            _ask(run, knowledge)
            shown = _choose(knowledge, answers) or knowledge.forecast
    with left:
        _replay(run, knowledge, shown)
    if shown.map:
        for column, (measure, title) in zip(st.columns(3, gap="xsmall"), _CURVES.items(), strict=True):
            with column:
                charts.curves(measure, desk.words, shown.map, shown.summary.action.policy, measure, title, run.now_s)
    _figures(knowledge, shown, run.now_s)


def _replay(run: Run, knowledge: Knowledge, shown: Projection) -> None:
    desk = session.desk()
    words, network, action = desk.words, knowledge.plan.network, shown.summary.action
    if shown.map is None:
        show("message", "No map", "This result's map is no longer kept. Ask again to see it.")
        return
    present = sensor_states(desk, run.run, desk.view.sensors(run.run))
    sensors = scene.sensor_markers(words, network, scene.states_of_incident(knowledge, present))
    markers = [*scene.evidence_markers(words, knowledge), *sensors]
    if shown is knowledge.forecast and knowledge.forecast_is_of_advice:
        title, used = f"Recommended: {POLICIES[action.policy].lower()}", scene.task_markers(words, knowledge, run.now_s)
    else:
        title = "What-if" if action.policy == "what_if" else "Earlier advice; its update is not ready"
        used = scene.choice_markers(words, network, action.hydrants, action.valves)
    panes = [
        Pane("No action", markers, scene.plume(shown.map, "no_action")),
        Pane(title, [*markers, *used], scene.plume(shown.map, action.policy)),
    ]
    network_map(
        "replay", knowledge.incident.id, network, panes, scene.timeline(words, shown.map, run.now_s), height=570
    )


def _figures(knowledge: Knowledge, shown: Projection, now_s: float) -> None:
    words, summary = session.desk().words, shown.summary
    outlooks = [outlook for outlook in (summary.no_action, summary.action, summary.playbook) if outlook]
    table(OUTLOOK_COLUMNS, [outlook_row(words, outlook) for outlook in outlooks])
    basis = "sources that fit the readings" if summary.basis == "live" else "planned events for this sensor"
    about = (
        f"Worked out at {words.clock(shown.entry.time_s, now_s)} from {counted(summary.events, 'case')} of {basis}, "
        f"up to {words.day_clock(summary.end)}. Bands and ranges hold nine cases in ten."
    )
    failure = [f"The analysis failed, so this is not being updated: {knowledge.failure}"] if knowledge.failure else []
    show("notes", [*failure, about, *map(words.sentence, summary.notes)])


def _notice(run: Run, knowledge: Knowledge, forecast: Projection) -> None:
    summary, held, zone = forecast.summary, forecast.map, session.desk().words.zone
    area = f"{people(summary.notice_people)} people at {counted(summary.notice_nodes, 'node')}"
    show("statement", "Do-not-drink area", area, "Where the water may pass the limit, with or without the action.")
    with st.container(horizontal=True):
        if held is None:
            return
        xy, name = knowledge.plan.network.xy, f"{'DRILL-' if run.is_drill else ''}notice-{knowledge.incident.id}"
        for label, suffix, write in (("CSV", "csv", notice_csv), ("GeoJSON", "geojson", notice_geojson)):
            text = write(held, xy, zone)
            st.download_button(f"Download {label}", text, f"{name}.{suffix}", key=suffix, on_click="ignore")


def _ask(run: Run, knowledge: Knowledge) -> None:
    desk, plan, incident = session.desk(), knowledge.plan, knowledge.incident
    rules, state, key = plan.record.response, st.session_state, f"what-if-{incident.id}"

    def send(user: User) -> str:
        if state[f"{key}-delay"] is None or state[f"{key}-hours"] is None:
            raise InputError("Not sent: say when to open, and for how long.")
        open_s = max(desk.view.run(run.run).now_s, incident.alarm_s) + state[f"{key}-delay"] * 60
        open_at = desk.words.local(open_s + 1e-3).astimezone(UTC)
        close_at = open_at + timedelta(hours=state[f"{key}-hours"])
        chosen = {name: state[f"{key}-{name}"] for name in ("hydrants", "valves")}
        return desk.act(user, run.run, AskWhatIf, incident=incident.id, open_at=open_at, close_at=close_at, **chosen)

    show("label", "What if")
    with st.form(key, border=False, enter_to_submit=False):
        hydrants = dict.fromkeys((*rules.allowed_hydrants, *rules.candidate_hydrants, *desk.site.hydrants))
        st.multiselect("Open", hydrants, format_func=desk.words.hydrant_option, key=f"{key}-hydrants")
        st.multiselect("Shut", plan.network.link_ids, format_func=desk.words.valve_option, key=f"{key}-valves")
        with st.container(horizontal=True, vertical_alignment="bottom", wrap=False):
            st.number_input("In (min)", 0, 1440, round(min(rules.delay_min, 1440)), 15, key=f"{key}-delay")
            hours = min(max(rules.duration_min / 60, 0.25), 48.0)
            st.number_input("For (h)", 0.25, 48.0, hours, 1.0, "%g", key=f"{key}-hours")
            viewer = session.lacks(Role.OPERATOR)
            st.form_submit_button(
                "Work it out", type="primary", on_click=session.attempt, args=(send,), disabled=viewer
            )


def _choose(knowledge: Knowledge, answers: dict[str, Projection | str | None]) -> Projection | None:
    """The newest what-if is chosen when it is asked, because the list then has another key."""
    words, names = session.desk().words, {"": "The recommendation"}
    for asked in reversed(knowledge.incident.what_ifs):
        used = listed([*map(words.hydrant, asked.hydrants), *map(words.valve, asked.valves)]) or "nothing"
        names[asked.id] = f"What if {used}, {words.day_clock(asked.open_s)} to {words.day_clock(asked.close_s)}"
    if not answers:
        return None
    newest = list(answers)[-1]
    first = st.session_state.setdefault(f"seen-{knowledge.incident.id}", None if answers[newest] is None else newest)
    index = 0 if first == newest else 1
    chosen = st.selectbox("Show beside no action", names, index, names.__getitem__, key=f"shown-{newest}")
    answer = answers.get(chosen)
    if chosen and not isinstance(answer, Projection):
        show("notes", [answer or "Being worked out. The recommendation is shown until then."])
    return answer if isinstance(answer, Projection) else None
