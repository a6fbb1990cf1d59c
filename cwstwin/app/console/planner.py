"""The plan and its nightly history, for the Plan page."""

from dataclasses import dataclass
from pathlib import Path

from cwstwin.app.console.access import Role, User
from cwstwin.app.console.desk import Desk, plan_in
from cwstwin.errors import InputError
from cwstwin.plan.model import Plan
from cwstwin.plan.shelf import Entry, Shelf, current_plan_folder

_LISTED = 30


@dataclass(frozen=True)
class Nightly:
    state: str
    watched: bool
    live: str | None
    others: list[str]  # versions to roll back to, newest first
    history: list[Entry]


def shown_plan(desk: Desk) -> tuple[Plan, Path, str | None]:
    """The live plan, its folder, and a caution if the twin is advising from another."""
    try:
        folder = current_plan_folder(desk.site.plan)
        plan = plan_in(folder)
    except InputError as error:
        if (copy := desk.current_plan_folder()) is None:
            raise
        return plan_in(copy), copy, f"This is the twin's own copy of its plan. {error}"
    run = desk.view.run()
    if run.plan_folder is None or plan_in(run.plan_folder).record == plan.record:
        return plan, folder, None
    why = "The open incident keeps the plan that it began with." if run.incident else "It has not loaded this one yet."
    return plan, folder, f"The twin is advising from another plan. {why}"


def nightly(desk: Desk) -> Nightly:
    shelf = Shelf(desk.site.plan)
    planner, live = shelf.planner(), shelf.live()
    if planner is None:
        state = "The nightly planner is not running. Start it with: cwstwin nightly"
    elif planner.running:
        state = "The planner is at work now."
    elif shelf.run_requested():
        state = "A run has been asked for, and is about to start."
    else:
        state = (
            f"The next run is on {desk.words.stamp(planner.next_run)}." if planner.next_run else "No run is scheduled."
        )
    others = [version for version in shelf.versions() if version != live]
    return Nightly(state, planner is not None, live, others, shelf.history()[:_LISTED])


def run_now(desk: Desk, user: User) -> str:
    user.require(Role.PLANNER)
    shelf = Shelf(desk.site.plan)
    if shelf.planner() is None:
        raise InputError("Not done: the nightly planner is not running. Start it with: cwstwin nightly")
    shelf.request_run(by=user.signature)
    return "The planner has been asked to run."


def roll_back(desk: Desk, user: User, version: str | None) -> str:
    user.require(Role.PLANNER)
    if version is None:
        raise InputError("Choose the version to go back to.")
    return " ".join(Shelf(desk.site.plan).roll_back(version, by=user.signature).summary)
