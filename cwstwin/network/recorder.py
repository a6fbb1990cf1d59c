"""Keeping each solution of a hydraulic run, with as little work in Python as can be."""

import epanet
import numpy as np
from numpy.typing import NDArray

from cwstwin.network import codes
from cwstwin.network.project import Project, fill_links, fill_nodes


class Recorder:
    """Solutions as they come, in the model's units."""

    def __init__(self, project: Project, rows: int) -> None:
        self._project = project
        self.times: list[int] = []
        self.hydrants: list[tuple[int, frozenset[int]]] = []  # from which row, and which
        self.asked: dict[int, dict[int, float]] = {}
        self.unbalanced = 0
        self._use([np.empty((rows, width)) for width in (project.links, *[project.nodes] * 3)])

    def _use(self, arrays: list[NDArray[np.float64]]) -> None:
        self.arrays = arrays
        self._rows = len(arrays[0])
        self._addresses = [array.ctypes.data for array in arrays]

    def add(self, time_s: int, unbalanced: bool) -> None:
        row, project = len(self.times), self._project
        if row == self._rows:
            self._use([np.concatenate([array, np.empty_like(array[: row // 2 + 1])]) for array in self.arrays])
        flow, outflow, delivered, head = self._addresses
        handle, offset = project.handle, row * 8 * project.nodes
        fill_links(handle, codes.FLOW, flow + row * 8 * project.links)
        fill_nodes(handle, codes.DEMAND, outflow + offset)
        fill_nodes(handle, codes.DEMANDFLOW, delivered + offset)
        fill_nodes(handle, codes.HEAD, head + offset)
        if hydrants := self.hydrants[-1][1]:
            self.asked[row] = {node: epanet.EN_getnodevalue(handle, node + 1, codes.FULLDEMAND)[1] for node in hydrants}
        self.times.append(time_s)
        self.unbalanced += unbalanced
