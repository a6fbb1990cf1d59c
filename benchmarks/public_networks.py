"""`inspect` and `simulate` on every network that WNTR and epyt ship, with both engines."""

import numpy as np

from benchmarks.measure import row, start
from benchmarks.scale import epyt_networks
from benchmarks.transport import ARSENIC, spread_events
from cwstwin.errors import InputError
from cwstwin.network.examples import example_network
from cwstwin.network.inspection import inspect_network
from cwstwin.network.reader import read_network
from cwstwin.network.scenario import HydraulicSettings
from cwstwin.network.solver import solve_hydraulics
from cwstwin.transport.fast import FastEngine
from cwstwin.transport.reference import EpanetEngine

if __name__ == "__main__":
    options = start(__doc__)
    paths = sorted(example_network("Net3").parent.glob("*.inp")) + epyt_networks()
    shares = {}
    for path in paths[:3] if options.small else paths:
        try:
            network = read_network(path)
            inspect_network(network)
            hydraulics = solve_hydraulics(network, HydraulicSettings())
        except InputError as error:
            row(path.name, f"Refused: {' '.join(str(error).split())}")
            continue
        events = spread_events(network, 16 if len(network.node_ids) < 500 else 4)
        fast, epanet = (engine(hydraulics, ARSENIC).run(events).arrival_min for engine in (FastEngine, EpanetEngine))
        same = (fast == epanet)[np.isfinite(fast) | np.isfinite(epanet)]
        shares[path] = same.mean() if same.size else 1.0
        if shares[path] < 0.99:
            row(path.name, f"{shares[path]:.1%} of {same.size:,} arrivals on EPANET's step", "99%", False)
    least = min(shares.values())
    row(
        f"{len(shares)} of {len(paths)} files simulated", f"at least {least:.2%} on EPANET's step", "99%", least >= 0.99
    )
