"""EPANET's own quality solver, on hydraulics that are solved once."""

from collections.abc import Mapping
from typing import Self

import epanet
import numpy as np
from numpy.typing import NDArray

from cwstwin.errors import InputError
from cwstwin.network import codes
from cwstwin.network.hydraulics import Hydraulics
from cwstwin.network.project import FIRST_ERROR, error_text, fill_nodes
from cwstwin.network.solver import HydraulicSolver

# At a strength of exactly zero, a reservoir would keep its last concentration for ever.
_VANISHING_MG_MIN = 1e-20
# With no reaction at all, EPANET treats junctions with no inflow in another way.
_VANISHING_DECAY = 1e-12


class QualitySolver:
    """`tolerance_mg_l` must be far under the detection limit, or fronts smear."""

    def __init__(self, hydraulics: Hydraulics, decay_per_day: float, tolerance_mg_l: float) -> None:
        if hydraulics.start_min:
            raise InputError("EPANET's quality solver runs only from the model's time zero.")
        extra = (
            f'[OPTIONS]\nHYDRAULICS SAVE "{{folder}}/flows.bin"\nQUALITY CHEMICAL mg/L\nTOLERANCE {tolerance_mg_l}\n'
            f"[REACTIONS]\nGLOBAL BULK {-max(decay_per_day, _VANISHING_DECAY)}\n"
        )
        self._solver = HydraulicSolver(hydraulics.network, hydraulics.settings, extra)
        self._project = project = self._solver.project
        saved = self._solver.solve(hydraulics.response, hydraulics.conditions, hydraulics.states, save=True)
        self._periods = saved.periods
        step_s = hydraulics.settings.step_min * 60
        project.call("closeH")
        project.call("settimeparam", codes.HYDSTEP, step_s)
        project.call("openQ")
        self._sources: set[int] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._solver.close()

    def run(self, rate_mg_s: Mapping[int, NDArray[np.float64]]) -> NDArray[np.float64]:
        """mg/L by period and node, from each source node's rate in each step."""
        project, periods = self._project, self._periods
        for node in self._sources | rate_mg_s.keys():
            project.call("setnodevalue", node + 1, codes.SOURCETYPE, float(codes.MASS))
            project.call("setnodevalue", node + 1, codes.SOURCEQUAL, 0.0)
        self._sources = set(rate_mg_s)
        changes: dict[int, list[tuple[int, float]]] = {}
        for node, rates in rate_mg_s.items():
            per_minute = rates[periods.step] * 60
            for period in np.flatnonzero(np.diff(per_minute, prepend=0.0)).tolist():
                changes.setdefault(period, []).append((node + 1, max(per_minute[period], _VANISHING_MG_MIN)))

        quality = np.empty((len(periods.step), project.nodes))
        handle, address, row_bytes, asked_s = project.handle, quality.ctypes.data, 8 * project.nodes, 0
        project.call("initQ", 0)
        for period, duration_s in enumerate(periods.duration_s.astype(int).tolist()):
            for index, strength in changes.get(period, ()):
                epanet.EN_setnodevalue(handle, index, codes.SOURCEQUAL, strength)
            if duration_s != asked_s:
                epanet.EN_settimeparam(handle, codes.QUALSTEP, asked_s := duration_s)
            code = max(epanet.EN_runQ(handle)[0], epanet.EN_stepQ(handle)[0])
            if code >= FIRST_ERROR:
                raise InputError(f"{project.name}: the quality run stopped with EPANET {error_text(code)}.")
            fill_nodes(handle, codes.QUALITY, address + period * row_bytes)
        return quality
