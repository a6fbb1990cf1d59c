"""The papers' own tables. Credit is in tests/data/published."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cwstwin.decision.bargaining import nash_product
from cwstwin.decision.information import value_of_information
from cwstwin.decision.topsis import topsis
from cwstwin.planning.consensus.conflict_file import read_conflict
from cwstwin.planning.consensus.findings import Findings
from cwstwin.planning.consensus.settings import ConsensusSettings
from cwstwin.planning.placement.leader import rank

ROOT = Path(__file__).resolve().parents[3]
PUBLISHED = ROOT / "tests" / "data" / "published"
POPULATION = 81_000


@pytest.fixture(scope="module")
def front():
    return pd.read_csv(PUBLISHED / "leader-front.csv")


@pytest.fixture(scope="module")
def ranking(front):
    return rank(front[["sensors", "cvar_td_min", "cvar_ap"]], (360, 0.05 * POPULATION))


@pytest.fixture(scope="module")
def findings():
    return Findings(read_conflict(PUBLISHED / "flushing-conflict.toml"), None, "NNYNYN").as_json()


def test_nash_product_matches_all_14_rows(front):
    missed = 1 - front.detected_percent / 100
    minutes = (1 - missed) * front.mean_td_detected_min + missed * 2880
    product = nash_product([missed, minutes, front.mean_ap], (1, 2880, POPULATION), (1, 1, 1))
    assert len(front) == 14
    assert product.round(2).tolist() == front.nash.tolist()


def test_the_leaders_limits_drop_one_two_and_three_sensors(front, ranking):
    assert front.sensors[ranking.excess > 0].tolist() == [1, 2, 3]


def test_topsis_picks_11_sensors_from_the_other_rows(front, ranking):
    best = max(ranking.scores, key=ranking.scores.get)
    assert (len(ranking.scores), front.sensors[best], round(ranking.scores[best], 4)) == (11, 11, 0.7307)


def test_topsis_gives_all_91_published_ranks():
    table = pd.read_csv(PUBLISHED / "topsis-rankings.csv")
    assert len(table) == 91
    for _, rows in table.groupby("sensors"):
        scores = topsis(rows[["td_min", "td_mean", "td_max", "pd_60"]], [False, False, False, True])
        assert (np.argsort(-scores, kind="stable").argsort() + 1).tolist() == rows["rank"].tolist()


def test_value_of_information_matches_the_worked_example():
    value = value_of_information((247, 1753), ((62, 3), (50, 385)), ((0, -500), (-500, 0)))
    assert value == pytest.approx(8.5264, abs=5e-5)


def test_the_flushing_conflicts_equilibria(findings):
    cautious = {"NYYNYN", "NNYNYN", "YNYNYN"}
    assert findings["states"] == 26
    assert {concept: set(states) for concept, states in findings["equilibria"].items()} == {
        "nash": {"NYYNYN"},
        "seq": {"NYYNYN"},
        "sim": {"NYYNYN"},
        "gmr": cautious,
        "smr": cautious,
    }
    assert "NYYNYN" in findings["reachable"]


def test_the_flushing_conflicts_coalitions(findings):
    assert {name: set(states) for name, states in findings["coalitions"].items()} == {
        "Utility + Health authority": {"NYYNYN", "NYNYYN", "NYYNNY"},
        "Funder + Utility": {"NYYNYN", "NNYNYN", "YNYNYN"},
        "Funder + Health authority": {"NYYNYN", "NNYNYN", "YNYNYN"},
    }


def test_one_change_by_the_funder_makes_the_compromise_an_equilibrium(findings):
    assert findings["inverse"] == {"NNYNYN": [{"party": "Funder", "prefer_to": "NYYNYN"}]}


@pytest.mark.parametrize("file", [None, ROOT / "config" / "conflict.toml"])
def test_the_default_and_the_example_rank_every_state_as_the_paper_does(file):
    ours, published = ConsensusSettings(conflict=file).load(), read_conflict(PUBLISHED / "flushing-conflict.toml")
    assert (ours.parties, ours.status_quo) == (published.parties, published.status_quo)
    assert ours.states.tolist() == published.states.tolist()
    for mine, theirs in zip(ours.payoff, published.payoff, strict=True):
        assert (np.sign(mine[:, None] - mine) == np.sign(theirs[:, None] - theirs)).all()
