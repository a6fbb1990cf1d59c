"""Changes to an open project while it runs: hydrants, valves and corrections from telemetry."""

from collections.abc import Mapping
from functools import cached_property

import epanet
import numpy as np

from cwstwin.errors import InputError
from cwstwin.network import codes
from cwstwin.network.model import LinkKind, Network, NodeKind
from cwstwin.network.project import Project
from cwstwin.network.scenario import Conditions, Correction, HydraulicSettings, Response

_STEADY_PATTERN = "~steady~"
_LEVEL_ROUNDING, _HALVINGS = 1e-7, 40

LinkState = bool | float  # open or shut, or a setting


class Operations:
    def __init__(self, project: Project, network: Network, settings: HydraulicSettings) -> None:
        self._project, self._network = project, network
        self._settings = settings
        self._own_multiplier = self._multiplier = project.call("getoption", codes.DEMANDMULT)
        self._tanks = np.flatnonzero(network.node_kind == NodeKind.TANK).tolist()
        self._levels = {tank: self._first_lowest_and_highest(tank) for tank in self._tanks}
        self._demand_of_hydrant: dict[int, int] = {}
        self._scaled: dict[tuple[int, int], float] = {}
        self._roughness: dict[int, float] = {}  # as filed, of the pipes that the last run changed
        self._scales: tuple[dict[str, float], ...] | None = None  # of demand and roughness, as they are set now
        self._shut: dict[int, LinkState] = {}
        self._corrected: set[int] = set()
        self.open_hydrants: frozenset[int] = frozenset()
        # With no pattern of its own, a hydrant would follow the default one.
        project.call("addpattern", _STEADY_PATTERN)

    def check(self, response: Response) -> None:
        network = self._network
        for opening in response.openings:
            if network.node_kind[network.node_index(opening.node)] != NodeKind.JUNCTION:
                raise InputError(
                    f"{opening.node!r} is a tank or reservoir in {network.name}. A hydrant needs a junction."
                )
        for closure in response.closures:
            if network.link_kind[network.link_index(closure.link)] == LinkKind.CHECK_VALVE:
                raise InputError(
                    f"{closure.link!r} has a check valve, which EPANET cannot shut. Name a link beside it."
                )

    def reset(self, conditions: Conditions) -> None:
        """Undo the last run, so that a result never depends on what was solved before it."""
        self._set_hydrants(frozenset())
        for link in self._shut:
            self._enable_controls(link, True)
        self._shut.clear()
        self._corrected.clear()
        self._set_multiplier(1.0)
        for tank in self._tanks:
            self._set_level(tank, self._levels[tank][0])
        scales = dict(conditions.node_demand_scale), dict(conditions.roughness_scale)
        if scales == self._scales:  # on a large network, setting them again takes longer than a short run
            return
        self._scales = None
        for (node, category), base in self._scaled.items():
            self._project.call("setbasedemand", node + 1, category, base)
        for name, scale in conditions.node_demand_scale.items():
            self._scale_demand(self._network.node_index(name), scale)
        self._scale_roughness(conditions.roughness_scale)
        self._scales = scales

    def respond(self, response: Response, time_s: int) -> None:
        network = self._network
        flowing = (o.node for o in response.openings if round(o.open_min * 60) <= time_s < round(o.close_min * 60))
        self._set_hydrants(frozenset(map(network.node_index, flowing)))
        held = (c.link for c in response.closures if round(c.close_min * 60) <= time_s < round(c.open_min * 60))
        shut = set(map(network.link_index, held))
        for link in sorted(shut - self._shut.keys()):
            self._shut[link] = self._link_state(link)
            self._enable_controls(link, False)
        for link in sorted(self._shut.keys() - shut):
            self._set_link(link, self._shut.pop(link))
            self._enable_controls(link, True)

    def hold_shut(self) -> None:
        """Before each solution, because a rule may have opened the link again."""
        for link in self._shut:
            self._set_link(link, False)

    def correct(self, correction: Correction) -> None:
        network = self._network
        for name, level_m in correction.tank_level_m.items():
            if (tank := network.node_index(name)) not in self._levels:
                raise InputError(f"{name!r} is not a tank in {network.name}, so it has no level.")
            self._set_level(tank, level_m / self._project.units.length_m)
        for name, shift_m in correction.tank_shift_m.items():
            tank, length_m = network.node_index(name), self._project.units.length_m
            level = self._project.call("getnodevalue", tank + 1, codes.HEAD) - network.elevation_m[tank] / length_m
            self._set_level(tank, level + shift_m / length_m)
        for name, state in {**correction.link_open, **correction.link_setting}.items():
            link = network.link_index(name)
            self._corrected.add(link)
            # Opening a link that is open already would lose its speed or setting.
            if state is not True or name in correction.held_open or self._link_state(link) is False:
                self._set_link(link, state)
        if correction.demand_scale is not None:
            self._set_multiplier(correction.demand_scale)

    def snapshot(self, at_min: int) -> Correction:
        project, network = self._project, self._network
        levels_m = project.node_values(codes.HEAD) * project.units.length_m - network.elevation_m
        moving = sorted(self._corrected | self._controlled)
        states = {network.link_ids[k]: self._shut.get(k, self._link_state(k)) for k in moving}
        return Correction(
            at_min,
            tank_level_m={network.node_ids[tank]: float(levels_m[tank]) for tank in self._tanks},
            link_open={link: state for link, state in states.items() if isinstance(state, bool)},
            link_setting={link: state for link, state in states.items() if not isinstance(state, bool)},
            demand_scale=self._multiplier / self._own_multiplier,
            held_open=tuple(
                name
                for link, (name, state) in zip(moving, states.items(), strict=True)
                if state is True and network.link_kind[link] == LinkKind.VALVE
            ),
        )

    @cached_property
    def _controlled(self) -> set[int]:
        in_control = self._project.link_values(codes.LINK_INCONTROL) > 0
        return set(np.flatnonzero(in_control & (self._network.link_kind != LinkKind.CHECK_VALVE)).tolist())

    def _set_hydrants(self, wanted: frozenset[int]) -> None:
        for node in wanted ^ self.open_hydrants:
            self._set_hydrant(node, node in wanted)
        self.open_hydrants = wanted

    def _set_hydrant(self, node: int, flowing: bool) -> None:
        if node not in self._demand_of_hydrant:
            self._project.call("adddemand", node + 1, 0.0, _STEADY_PATTERN, "hydrant")
            self._demand_of_hydrant[node] = self._project.call("getnumdemands", node + 1)
        flow_lps = self._settings.hydrant_flow_lps(self._network.node_ids[node]) if flowing else 0.0
        flow = flow_lps / 1000 / self._project.units.flow_m3s / self._multiplier
        self._project.call("setbasedemand", node + 1, self._demand_of_hydrant[node], flow)

    def _set_multiplier(self, scale: float) -> None:
        self._multiplier = self._own_multiplier * max(scale, 1e-6)
        self._project.call("setoption", codes.DEMANDMULT, self._multiplier)
        for node in self.open_hydrants:
            self._set_hydrant(node, True)

    def _scale_demand(self, node: int, scale: float) -> None:
        for category in range(1, self._project.call("getnumdemands", node + 1) + 1):
            if category != self._demand_of_hydrant.get(node):
                base = self._scaled.setdefault(
                    (node, category), self._project.call("getbasedemand", node + 1, category)
                )
                self._project.call("setbasedemand", node + 1, category, base * scale)

    def _scale_roughness(self, scales: Mapping[str, float]) -> None:
        handle = self._project.handle
        while self._roughness:
            link, own = self._roughness.popitem()
            epanet.EN_setlinkvalue(handle, link + 1, codes.ROUGHNESS, own)
        for name, scale in scales.items():
            link = self._network.link_index(name)
            self._roughness[link] = own = epanet.EN_getlinkvalue(handle, link + 1, codes.ROUGHNESS)[1]
            epanet.EN_setlinkvalue(handle, link + 1, codes.ROUGHNESS, own * scale)

    def _first_lowest_and_highest(self, tank: int) -> tuple[float, float, float]:
        """EPANET refuses a level a hair outside the tank, and takes one a hair inside for neither full nor empty.

        A full tank would then fill for a whole step, so the last levels that it accepts are found by halving.
        """
        project = self._project
        first, *ends = (
            project.call("getnodevalue", tank + 1, code) for code in (codes.TANKLEVEL, codes.MINLEVEL, codes.MAXLEVEL)
        )
        for side, outwards in enumerate((-_LEVEL_ROUNDING, _LEVEL_ROUNDING)):
            inside, outside = ends[side] - outwards, ends[side] + outwards
            for _ in range(_HALVINGS):
                middle = (inside + outside) / 2
                is_refused = epanet.EN_setnodevalue(project.handle, tank + 1, codes.TANKLEVEL, middle)[0]
                inside, outside = (inside, middle) if is_refused else (middle, outside)
            ends[side] = inside
        return first, ends[0], ends[1]

    def _set_level(self, tank: int, level: float) -> None:
        _, lowest, highest = self._levels[tank]
        level = lowest if level < lowest + _LEVEL_ROUNDING else highest if level > highest - _LEVEL_ROUNDING else level
        epanet.EN_setnodevalue(self._project.handle, tank + 1, codes.TANKLEVEL, level)

    def _link_state(self, link: int) -> LinkState:
        project = self._project
        regulates = self._network.link_kind[link] > LinkKind.PIPE and project.call("getlinktype", link + 1) != codes.GPV
        setting = project.call("getlinkvalue", link + 1, codes.SETTING) if regulates else 0.0
        state = project.call("getlinkvalue", link + 1, codes.PUMP_STATE)
        shut, is_pump = state == codes.STATE_CLOSED, self._network.link_kind[link] == LinkKind.PUMP
        # A regulating valve that has shut itself against reverse flow still holds its setting.
        if setting and not (shut and is_pump):
            return float(setting)
        # EPANET gives a setting of 0 for a valve that is held open too. Only one that is set to 0 is at work.
        if regulates and not is_pump and state > codes.STATE_OPEN:
            return 0.0
        return not shut

    def _set_link(self, link: int, state: LinkState) -> None:
        self._project.call(
            "setlinkvalue", link + 1, codes.STATUS if isinstance(state, bool) else codes.SETTING, float(state)
        )

    def _enable_controls(self, link: int, enabled: bool) -> None:
        for control in range(1, self._project.call("getcount", codes.CONTROLCOUNT) + 1):
            if self._project.call("getcontrol", control)[1] == link + 1:
                self._project.call("setcontrolenabled", control, int(enabled))
