"""An incident as one page of HTML that stands alone and prints well."""

import time

from cwstwin.app.console import history, scene
from cwstwin.app.console.desk import Desk
from cwstwin.app.console.knowledge import recall
from cwstwin.app.console.origin import origin_of
from cwstwin.app.console.outlooks import OUTLOOK_COLUMNS, outlook_row
from cwstwin.live.incidents import Incident
from dashboards.parts.markup import templates


def incident_report(desk: Desk, incident: Incident) -> str:
    words, knowledge = desk.words, recall(desk, incident.id)
    incident, network, alarm_s = knowledge.incident, knowledge.plan.network, knowledge.incident.alarm_s
    tables: dict[str, tuple[tuple[str, ...], list]] = {
        "Detections": (("Time", "Sensor", "What"), history.detection_rows(words, incident)),
        "Advice given": (history.ADVICE_COLUMNS, history.advice_rows(desk, incident)),
        "Marked as done": (("What", "From", "Until"), history.mark_rows(words, incident)),
    }
    if knowledge.forecast:
        forecast = knowledge.forecast.summary
        title = f"The last forecast, made at {words.clock(knowledge.forecast.entry.time_s, alarm_s)}"
        tables[title] = (
            OUTLOOK_COLUMNS,
            [outlook_row(words, outlook) for outlook in (forecast.no_action, forecast.action)],
        )
    tables["Log"] = history.LOG_COLUMNS, history.log_rows(desk, incident)
    return templates.get_template("report.html").render(
        site=desk.site,
        incident=incident,
        printed=words.stamp(time.time()),
        facts=zip(history.INCIDENT_COLUMNS, history.incident_row(words, incident), strict=True),
        origin=origin_of(words, knowledge, alarm_s),
        network=scene.geometry(network),
        markers=[
            *scene.evidence_markers(words, knowledge),
            *scene.sensor_markers(words, network, scene.states_of_incident(knowledge)),
            *scene.choice_markers(words, network, list(dict.fromkeys(mark.id for mark in incident.opened_hydrants))),
        ],
        tables=tables,
    )
