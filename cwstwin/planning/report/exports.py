"""The plan for spreadsheets and for GIS."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from cwstwin.files.export import write_csv
from cwstwin.plan.model import Plan, Strategy

_FIGURES = tuple(name for name in Strategy.model_fields if name != "hydrants")
_NO_ACTION = (
    "mean_consumed_no_action_kg",
    "cvar_consumed_no_action_kg",
    "cvar_return_no_action_min",
    "cvar_return_no_action_censored",
)
_COORDINATES = (
    "Coordinates are the network model's own, not necessarily longitude and latitude: assign the model's coordinate "
    "system when loading. A node that has no coordinates has no geometry."
)


def write_exports(plan: Plan, folder: Path) -> None:
    clusters = plan.record.clusters
    write_csv(
        folder / "sensors.csv",
        ("sensor", "x", "y", "events", "share_of_detected", "hydrants", *_FIGURES, *_NO_ACTION),
        (
            (c.sensor, *_xy(plan, c.sensor), len(c.events), c.weight, " ".join(c.hydrants), *_figures(c, _NO_ACTION))
            if c.events
            else (c.sensor, *_xy(plan, c.sensor), 0, 0, *[None] * (1 + len(_FIGURES) + len(_NO_ACTION)))
            for c in clusters
        ),
    )
    rules, flow_lps = plan.record.response, plan.record.hydraulics.hydrant_lps
    write_csv(
        folder / "playbook.csv",
        ("sensor", "hydrant", "x", "y", "open_after_min", "open_for_min", "flow_lps"),
        (
            (cluster.sensor, hydrant, *_xy(plan, hydrant), rules.delay_min, rules.duration_min, flow_lps)
            for cluster in clusters
            for hydrant in cluster.hydrants
        ),
    )
    write_csv(
        folder / "fronts.csv",
        ("sensor", "hydrants", "chosen", *_FIGURES),
        (
            (c.sensor, " ".join(option.hydrants), str(option.hydrants == c.hydrants).lower(), *_figures(option))
            for c in clusters
            for option in (c.front if c.events else ())
        ),
    )
    (folder / "plan.geojson").write_bytes(json.dumps(_geojson(plan), ensure_ascii=False, allow_nan=False).encode())


def _figures(strategy: Strategy, more: tuple[str, ...] = ()) -> list[float | str]:
    values = (getattr(strategy, name) for name in (*_FIGURES, *more))
    return [str(value).lower() if isinstance(value, bool) else float(f"{value:.6g}") for value in values]


def _xy(plan: Plan, node: str) -> list[float | None]:
    xy = plan.network.xy[plan.network.node_index(node)]
    return xy.tolist() if np.isfinite(xy).all() else [None, None]


def _geojson(plan: Plan) -> dict[str, Any]:
    def point(node: str, **properties: object) -> dict[str, Any]:
        xy = _xy(plan, node)
        geometry = None if None in xy else {"type": "Point", "coordinates": xy}
        return {"type": "Feature", "geometry": geometry, "properties": {"node": node, **properties}}

    clusters = plan.record.clusters
    features = [point(c.sensor, role="sensor", hydrants=c.hydrants, events=len(c.events)) for c in clusters]
    for hydrant in dict.fromkeys(hydrant for cluster in clusters for hydrant in cluster.hydrants):
        features.append(point(hydrant, role="hydrant", sensors=[c.sensor for c in clusters if hydrant in c.hydrants]))
    return {"type": "FeatureCollection", "description": _COORDINATES, "features": features}
