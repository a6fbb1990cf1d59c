"""Models for tests, and seeded events on them."""

from functools import cache

import numpy as np

from cwstwin.network.examples import example_network
from cwstwin.network.reader import parse_network, read_network
from cwstwin.network.scenario import HydraulicSettings, Response
from cwstwin.network.solver import solve_hydraulics
from cwstwin.transport.events import Event, Injection
from tests.support.studies import NETWORKS


@cache
def model(name):
    own = NETWORKS / f"{name}.inp"
    return read_network(own if own.exists() else example_network(name))


def edited(name, extra="", **replacements):
    """A model with more sections, read after its own."""
    text = model(name).text.replace("[END]", f"{extra}\n[END]")
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    return parse_network(f"{name}.inp", text)


def solved(network, response=None, **settings):
    return solve_hydraulics(network, HydraulicSettings(**settings), response or Response())


def pulse(node, start_min=60, duration_min=60, mass_kg=1):
    return Event(node, (Injection(node, start_min, duration_min, mass_kg),))


def random_events(network, count, seed=0, most_points=1, nodes=None):
    random = np.random.default_rng(seed)
    nodes = nodes or network.node_ids

    def injection(start_min):
        return Injection(nodes[random.integers(len(nodes))], start_min, float(random.integers(40, 361)), 20.0)

    starts = random.integers(0, 288, count) * 5.0
    return [
        Event(f"e{n}", tuple(injection(start) for _ in range(random.integers(1, most_points + 1))))
        for n, start in enumerate(starts.tolist())
    ]
