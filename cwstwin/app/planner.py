"""Planning into a folder: reuse, resume and reports."""

from pathlib import Path

from cwstwin.errors import InputError
from cwstwin.plan.model import Plan
from cwstwin.plan.store import check_destination, load_plan, save_plan
from cwstwin.planning.flushing.workers import Progress, forget_work
from cwstwin.planning.pipeline import make_plan
from cwstwin.planning.report.write import write_reports
from cwstwin.planning.study.load import Study


def plan_into(
    study: Study, out: Path, *, workers: int, scheduler: str | None, progress: Progress, again: bool = False
) -> tuple[Plan, bool]:
    """The plan, and whether it was made now. The one in `out` is kept if nothing has changed, unless `again`."""
    check_destination(out)
    plan = None if again else _unchanged(study, out)
    made, work = plan is None, out.resolve().with_name(f".{out.resolve().name}.cwstwin-work")
    if plan is None:
        plan = make_plan(study, workers=workers, scheduler=scheduler, work=work, progress=progress)
    save_plan(plan, out, write_reports)
    forget_work(work)
    return plan, made


def _unchanged(study: Study, out: Path) -> Plan | None:
    if study.settings.impact_table and not study.settings.impact_table.exists():
        return None
    try:
        plan = load_plan(out)
    except InputError:
        return None
    return plan if plan.record.inputs_digest == study.digest() else None
