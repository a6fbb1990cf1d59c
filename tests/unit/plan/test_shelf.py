import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from cwstwin.errors import InputError
from cwstwin.plan.shelf import Shelf, current_plan_folder
from cwstwin.plan.store import load_plan


@pytest.fixture
def shelf(tmp_path):
    return Shelf(tmp_path / "plans")


@pytest.fixture
def publish(shelf, tiny_plan):
    def copy(target):
        shutil.copytree(tiny_plan, target, dirs_exist_ok=True)

    return lambda keep=14: shelf.publish(copy, ["A change."], by="planner-1", keep=keep).version


def test_publish_and_roll_back_and_forward(shelf, publish):
    first, second, third = publish(), publish(), publish()
    assert current_plan_folder(shelf.folder) == shelf.plan_folder(third)
    assert [shelf.roll_back(by="planner-1").version for _ in range(2)] == [second, first]
    for version, message in ((None, "oldest"), ("../x", "no version"), (first, "live already")):
        with pytest.raises(InputError, match=message):
            shelf.roll_back(version, by="planner-1")
    assert shelf.roll_back(third, by="planner-1").version == shelf.live() == third
    assert [entry.outcome for entry in shelf.history()] == ["rolled back"] * 3 + ["published"] * 3


def test_rolling_back_passes_over_a_plan_that_was_rolled_back_before(shelf, publish):
    good, _ = publish(), publish()
    shelf.roll_back(by="planner-1")
    shelf.record("unchanged", [], by="schedule")
    publish()
    assert shelf.roll_back(by="planner-1").version == good


def test_pruning_spares_the_plan_that_was_live(shelf, publish):
    first, _, third = publish(), publish(), publish()
    shelf.roll_back(first, by="planner-1")
    fourth = publish(keep=2)
    assert shelf.versions() == [fourth, third, first]
    assert {item.name for item in (shelf.folder / "versions").iterdir()} == {fourth, third, first}


def test_a_failed_write_or_a_damaged_plan_never_goes_live(shelf, publish):
    first, second = publish(), publish()
    with pytest.raises(ZeroDivisionError):
        shelf.publish(lambda _: 1 / 0, [], by="planner-1")
    (shelf.plan_folder(first) / "events.csv").write_text("cut")
    with pytest.raises(InputError, match="damaged"):
        shelf.roll_back(by="planner-1")
    assert shelf.live() == second and len(shelf.history()) == 2


def test_writers_at_once_lose_no_entry(shelf, publish):
    with ThreadPoolExecutor(4) as pool:
        versions = list(pool.map(lambda _: publish(), range(8)))
    assert sorted(shelf.versions()) == sorted(set(versions)) and len(shelf.history()) == 8


def test_a_plain_plan_becomes_a_shelf_and_peoples_own_files_stay_in_place(shelf, publish, tiny_plan):
    shutil.copytree(tiny_plan, shelf.folder)
    (shelf.folder / "inputs").mkdir()
    (shelf.folder / "inputs" / "study.toml").write_text("mine")
    assert current_plan_folder(shelf.folder) == shelf.folder
    shelf.adopt(by="planner-1")
    assert load_plan(current_plan_folder(shelf.folder)).record == load_plan(tiny_plan).record
    for _ in range(3):
        publish(keep=1)
    assert (shelf.folder / "inputs" / "study.toml").read_text() == "mine"
    assert {path.name for path in shelf.folder.glob("[!.]*")} == {"inputs", "shelf.json", "versions"}
    assert {path.name for path in shelf.plan_folder("original").iterdir()} == {
        path.name for path in tiny_plan.iterdir()
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "damaged"),
        ("[]", "damaged"),
        (json.dumps({"format": 1, "live": "../../other"}), "damaged"),
        (json.dumps({"format": 1, "live": "unlisted"}), "damaged"),
        (json.dumps({"format": 2}), "format 2"),
    ],
)
def test_a_damaged_or_newer_shelf_is_named(tmp_path, content, message):
    (tmp_path / "shelf.json").write_text(content)
    with pytest.raises(InputError, match=f"shelf.json.*{message}"):
        current_plan_folder(tmp_path)


def test_requests_count_once(shelf):
    shelf.request_run(by="planner-1")
    shelf.request_run(by="planner-2")
    assert [shelf.take_request(), shelf.take_request()] == ["planner-2", None]
