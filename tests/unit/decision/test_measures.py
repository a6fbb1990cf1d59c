import numpy as np
import pytest
from scipy.stats import entropy

from cwstwin.decision.bargaining import nash_product
from cwstwin.decision.information import transinformation, value_of_information
from cwstwin.decision.pareto import diverse, knee, nondominated
from cwstwin.decision.risk import cvar, cvar_of_gain
from cwstwin.decision.topsis import topsis


def test_cvar_is_the_minimum_in_its_definition():
    rng = np.random.default_rng(0)
    for _ in range(300):
        size, level = rng.integers(1, 40), rng.choice([0, 0.5, 0.9, 0.95, 0.999])
        loss, weights = rng.integers(-5, 20, size), rng.integers(0, 4, size) + np.eye(size)[0]
        least = min(v + np.average(np.maximum(loss - v, 0), weights=weights) / (1 - level) for v in loss)
        assert cvar(loss, weights, level) == pytest.approx(least, abs=1e-9)


def test_cvar_counts_the_boundary_event_in_part():
    assert cvar(range(1, 31)) == pytest.approx((30 + 0.5 * 29) / 1.5)
    assert cvar_of_gain(range(1, 31)) == pytest.approx((1 + 0.5 * 2) / 1.5)


def test_a_flat_tail_is_exact_so_that_censored_times_tie():
    assert {cvar([2820.0] * 5 + [other] * 95) for other in (0.1, 7, 2819)} == {2820.0}
    assert str(cvar_of_gain([0, 0, 3])) == "0.0"


@pytest.mark.parametrize("arguments", [([],), ([1], [0]), ([1, 2], [1]), ([1], None, 1)])
def test_cvar_refuses_what_has_no_answer(arguments):
    with pytest.raises(ValueError, match="CVaR"):
        cvar(*arguments)


def test_nondominated_agrees_with_comparing_every_pair():
    rng = np.random.default_rng(1)
    for _ in range(100):
        points = rng.integers(0, 5, (rng.integers(0, 30), rng.integers(1, 4)))
        beaten = [any((other <= row).all() and (other < row).any() for other in points) for row in points]
        assert (~nondominated(points)).tolist() == beaten


@pytest.mark.parametrize(("curve", "index"), [([100, 40, 10, 8, 7, 6], 2), ([5, 5, 5], 0), ([3, 2, 1], 2), ([4], 0)])
def test_knee(curve, index):
    assert knee(range(len(curve)), curve) == index


def test_thinning_finds_the_28_directions_in_a_crowd():
    lattice = [(a, b, 6 - a - b) for a in range(7) for b in range(7 - a)]
    crowd = 6 * np.random.default_rng(2).dirichlet([1, 1, 1], 300)
    assert diverse(np.vstack([crowd, lattice]) * [1, 100, 0.01]).tolist() == list(range(300, 328))
    assert diverse(crowd[:5]).tolist() == [0, 1, 2, 3, 4]


def test_topsis_ignores_a_zero_column_and_accepts_one_row():
    assert topsis([[1, 0], [2, 0], [3, 0]], [False, False]) == pytest.approx([1, 0.5, 0])
    assert topsis([[4, 0]], [False, True]).tolist() == [1]


def test_nash_product_powers_and_parties_with_nothing_at_stake():
    assert nash_product([0.5, 25, 0], (1, 100, 0), (2, 1, 1)) == pytest.approx(0.25 * 0.75)
    assert nash_product([2, 2], (1, 1), (1, 1)) == 0


def test_transinformation_is_the_divergence_from_independence():
    counts = np.random.default_rng(3).integers(0, 9, (20, 3, 4))
    expected = [entropy(table.ravel(), np.outer(table.sum(1), table.sum(0)).ravel(), base=2) for table in counts]
    assert transinformation(counts) == pytest.approx(expected)


def test_information_is_worth_nothing_when_independent_and_the_whole_risk_when_perfect():
    utility = ((0, -500), (-500, 0))
    assert value_of_information((3, 7), ((2, 4), (5, 10)), utility) == pytest.approx(0)
    assert value_of_information((3, 7), ((9, 0), (0, 1)), utility) == pytest.approx(150)
    assert value_of_information((3, 7), ((0, 0), (5, 1)), utility) == pytest.approx(0)
