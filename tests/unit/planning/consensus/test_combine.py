from itertools import product

import numpy as np
import pytest

from cwstwin.decision.pareto import nondominated
from cwstwin.planning.consensus.combine import combine


def random_fronts(seed, clusters=5, options=5, hydrants=9):
    """Small whole gains, so that ties are common."""
    rng = np.random.default_rng(seed)
    sets = [
        [
            (),
            *(
                tuple(f"H{h}" for h in rng.choice(hydrants, 1 + rng.integers(hydrants // 3), False))
                for _ in range(options - 1)
            ),
        ]
        for _ in range(clusters)
    ]
    return sets, [
        rng.integers(-1, 6, (options, 3)) * np.sign(np.arange(options))[:, None] * [1.0, seed % 3, 1] for _ in sets
    ]


def figures(sets, gains, choice):
    used = {hydrant for options, index in zip(sets, choice, strict=True) for hydrant in options[index]}
    return len(used), *sum(gain[index] for gain, index in zip(gains, choice, strict=True))


def rows(front):
    return [(count, *gains) for count, gains in zip(front.hydrants, front.gains, strict=True)]


@pytest.mark.parametrize("seed", range(24))
def test_the_front_equals_enumeration_with_ties_to_the_least_consumed(seed):
    sets, gains = random_fronts(seed, hydrants=9 if seed % 4 else 150)
    every = np.array(sorted(figures(sets, gains, choice) for choice in product(range(5), repeat=5)))
    best = {tuple(row[:3]): row[3] for row in every[nondominated(every[:, :3] * [1, -1, -1])]}
    front = combine(sets, gains)
    assert front.exact
    assert sorted(rows(front)) == sorted((*point, tie) for point, tie in best.items())
    assert rows(front) == [figures(sets, gains, choice) for choice in front.choices]


def test_a_front_that_had_to_be_cut_short_says_so_and_holds_real_strategies():
    sets, gains = random_fronts(1, clusters=9, options=8, hydrants=15)
    whole, cut = combine(sets, gains), combine(sets, gains, most=150)
    assert (whole.exact, cut.exact) == (True, False)
    assert rows(cut) == [figures(sets, gains, choice) for choice in cut.choices]
    assert cut.hydrants[0] == 0
    assert cut.gains[:, :2].max(axis=0).tolist() == whole.gains[:, :2].max(axis=0).tolist()
