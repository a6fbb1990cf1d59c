import json

import numpy as np
import pytest

from cwstwin.errors import InputError
from cwstwin.files.settings import check_settings
from cwstwin.planning.consensus.choose import choose
from cwstwin.planning.consensus.result import Consensus, Option
from cwstwin.planning.consensus.settings import ConsensusSettings

NOTHING = Option((), 0, 0, 10)
OWN_CONFLICT = """
[[party]]
name = "Council"
options = ["cap the work"]
statements = ["cap the work"]
[[party]]
name = "Press"
options = ["report it"]
statements = ["report it"]
"""


def option(count, flushed_kg, cut_percent, consumed_kg=5, **more):
    return Option(tuple(f"H{number}" for number in range(count)), flushed_kg, cut_percent, consumed_kg, **more)


def choose_among(*options, **settings):
    return choose([[NOTHING, *options]], [1], check_settings(settings, ConsensusSettings, source="study.toml"))


def test_a_reachable_equilibrium_with_a_strategy_wins():
    found = choose_among(option(2, 8, 80), option(4, 8.5, 85), option(6, 9, 90))
    assert (found.basis, found.chosen.state, found.choice) == ("equilibrium", "NYYNYN", (1,))
    assert (found.moves[0].source, found.moves[-1].target) == ("NNNNNN", "NYYNYN")
    assert Consensus.model_validate(json.loads(json.dumps(found.model_dump(), allow_nan=False))) == found


def test_as_in_the_paper_a_coalition_with_the_funder_settles_on_the_middle_scale():
    found = choose_among(option(2, 2, 20), option(4, 8, 80), option(6, 9, 90))
    assert (found.basis, found.chosen.state, found.choice) == ("coalition", "NNYNYN", (2,))
    assert "if Funder liked it as much as NYYNYN" in " ".join(found.path)


def test_without_an_equilibrium_the_fewest_changes_win_and_something_is_opened():
    found = choose_among(option(3, 9, 0), option(3, 0, 90))
    assert found.basis == "preference change"
    assert found.chosen.hydrants
    assert "not an equilibrium" in found.warnings[0]


def test_thirds_of_the_range_with_whole_hydrants():
    found = choose_among(option(1, 1, 10), option(7, 9, 90))
    assert {entry.option: (entry.at_least, entry.at_most) for entry in found.intervals} == {
        "limited scale": (0, 2),
        "full scale": (5, 7),
        "quickest recovery": (60, 90),
        "balanced recovery": (30, 60),
        "rigorous flushing": (6, 9),
        "minimum flushing": (3, 6),
    }


@pytest.mark.parametrize(
    ("helpful", "label"),
    [
        (option(2, 0, 0, consumed_cut_percent=30), "cut in CVaR of mass consumed"),
        (option(2, 0, 0, consumed_kg=7), "cut in mean mass consumed"),
    ],
)
def test_censored_return_times_do_not_hide_a_gain_for_consumers(helpful, label):
    found = choose_among(helpful)
    assert (found.choice, found.cut_label) == ((1,), label)
    assert found.chosen.cut_percent == pytest.approx(30)
    assert label in found.path[0]


def test_something_is_opened_whenever_something_helps():
    rng = np.random.default_rng(0)
    for _ in range(40):
        scale = rng.integers(0, 2, 2)
        options = [option(rng.integers(1, 6), *(rng.random(2) * scale)) for _ in range(rng.integers(1, 5))]
        assert choose_among(*options).chosen.hydrants


def test_a_front_with_one_point_says_so():
    found = choose_among(option(2, 0, 0, consumed_kg=10))
    assert (found.basis, found.choice) == ("only strategy", (0,))
    assert "has one point" in found.path[0]


def test_clusters_are_weighted_share_hydrants_and_may_be_empty():
    fronts = [[NOTHING, option(1, 4, 10)], [Option((), 0, 0, 0)], [NOTHING, option(1, 8, 30, return_substituted=True)]]
    found = choose(fronts, [3, 0, 1], ConsensusSettings())
    assert (found.choice, found.front) == ((1, 0, 1), ((0, 0, 0), (1, 5, 15)))
    assert "in 1 of 2 clusters, cut in CVaR of mass consumed" in found.cut_label
    mostly = choose([*fronts, fronts[2]], [3, 0, 1, 1], ConsensusSettings())
    assert mostly.cut_label == "cut in CVaR of mass consumed (in 1 of 3 clusters, cut in CVaR of return time)"
    assert choose([fronts[1]], [0], ConsensusSettings()).choice == (0,)


def test_an_interval_replaces_its_options_third():
    intervals = [{"option": "Limited scale", "objective": "hydrants", "at_most": 4}]
    found = choose_among(option(2, 2, 20), option(4, 8, 80), option(6, 9, 90), intervals=intervals)
    assert (found.basis, found.choice) == ("equilibrium", (2,))
    assert [entry.at_most for entry in found.intervals if entry.option == "limited scale"] == [4]


def test_a_conflict_of_ones_own(tmp_path):
    (tmp_path / "own.toml").write_text(OWN_CONFLICT)
    with pytest.raises(InputError, match="nothing says which strategies"):
        choose_among(conflict=tmp_path / "own.toml")
    intervals = [{"option": "cap the work", "objective": "hydrants", "at_most": 2}]
    found = choose_among(option(2, 2, 20), option(4, 8, 80), conflict=tmp_path / "own.toml", intervals=intervals)
    assert (found.basis, found.chosen.state, found.choice) == ("equilibrium", "YY", (1,))


def test_an_equilibrium_out_of_reach_is_still_called_one(tmp_path):
    party = '[[party]]\nname = "{0}"\noptions = ["{0} acts"]\nranking = ["NN", "YY", ["YN", "NY"]]\n'
    (tmp_path / "own.toml").write_text(party.format("A") + party.format("B"))
    intervals = [{"option": f"{name} acts", "objective": "hydrants", "at_least": 0} for name in "AB"]
    found = choose_among(option(2, 2, 20), conflict=tmp_path / "own.toml", intervals=intervals)
    (warning,) = found.warnings
    assert found.chosen.state == "YY"
    assert "is an equilibrium that the parties would not reach" in warning


def test_intervals_that_no_strategy_fits_are_reported(tmp_path):
    (tmp_path / "own.toml").write_text(f'status_quo = "YN"\ninfeasible = ["N-"]\n{OWN_CONFLICT}')
    intervals = [{"option": "cap the work", "objective": "flushed_kg", "at_least": 99}]
    found = choose_among(option(2, 2, 20), conflict=tmp_path / "own.toml", intervals=intervals)
    assert (found.basis, found.choice) == ("no state", (1,))
    assert "Widen consensus.intervals" in found.warnings[0]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"option": "ful scale", "at_most": 3}], "Did you mean 'full scale'"),
        ([{}], "needs at_least, at_most or both"),
        ([{"at_least": 4, "at_most": 3}], "swap them"),
        ([{"at_least": 4}, {"at_least": 5}], "'full scale' twice"),
    ],
)
def test_a_bad_interval_is_named(entries, message):
    with pytest.raises(InputError, match=message):
        choose_among(intervals=[{"option": "full scale", "objective": "hydrants"} | entry for entry in entries])
