"""The output of `mcpipe status`: progress, stale results, the queue and past runs."""

import json
import platform
from collections import Counter
from collections.abc import Iterator
from typing import Any

from mcpipe.analysis.results import failures_of
from mcpipe.analysis.rounding import with_error
from mcpipe.errors import McpipeError
from mcpipe.pipeline import history
from mcpipe.pipeline.display import console, print_table
from mcpipe.pipeline.inventory import Inventory
from mcpipe.pipeline.lock import FolderLock
from mcpipe.pipeline.plan import Plan, Work
from mcpipe.pipeline.submission import COORDINATOR, Submission, coordinator_of, queued_jobs
from mcpipe.provenance import release, release_of
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import merged_attributes
from mcpipe.study.amounts import duration
from mcpipe.tracking.changes import experiment_changes

_PAST_RUNS = 8


def print_status(plan: Plan) -> None:
    rows, reasons = [], []
    for work in plan.work.values():
        why = _why_stale(plan.folder, work)
        rows.append(_experiment_row(work.inventory, stale=bool(why)))
        reasons += [f"{work.inventory.experiment.name}: {reason}" for reason in why]
    print_table(rows)
    if not plan.idle and not any(work.plot for work in plan.work.values()):
        reasons.append("the summary and the report are missing or out of date")
    reasons += filter(None, (_chains_under_way(work.inventory) for work in plan.work.values()))
    console().print()
    if reasons:
        console().print("\n".join([*reasons, ""]))
    print_history(plan.folder)


def _experiment_row(inventory: Inventory, stale: bool) -> dict[str, str]:
    if stale:
        state = "stale"
    elif not inventory.missing_batches:
        state = "up to date"
    elif inventory.reused_batches or any(need.saved for need in inventory.needs):
        state = "unfinished"
    else:
        state = "not begun"
    batches = f"{inventory.reused_batches:,} / {inventory.batches:,}"
    if not inventory.schedule.finished:
        batches += "+"
    spent = sum(inventory.store.cpu_seconds(need.stretches) for need in inventory.needs)
    return {
        "experiment": inventory.experiment.name,
        "batches": batches,
        "CPU spent": duration(spent),
        "CPU left": "unknown" if inventory.cost_unknown else duration(inventory.missing_seconds),
        "state": state,
    }


def _chains_under_way(inventory: Inventory) -> str:
    if not any(need.saved for need in inventory.needs):
        return ""
    rows = left = 0
    for need in inventory.needs:
        lengths = [need.case.burn_in + size for size in need.sizes]
        rows += sum(lengths)
        left += sum(lengths[batch] for batch in need.missing_numbers) - sum(need.saved.values())
    return (
        f"{inventory.experiment.name}: its chains have saved {rows - left:,} of {rows:,} rows, "
        f"burn-in included ({1 - left / rows:.0%}), and will go on from there"
    )


def _why_stale(folder: Folder, work: Work) -> list[str]:
    experiment = work.inventory.experiment
    reasons = list(work.inventory.store.damaged.values()) + work.inventory.corrections()
    if not work.merge:
        if work.plot:
            reasons.append("its figures are missing, or their settings changed")
        return reasons
    if attributes := merged_attributes(folder.merged(experiment.name)):
        changes = experiment_changes(json.loads(attributes["experiment"]), experiment.record())
        reasons += [change for change in changes if not any(change in r for r in reasons)]
        for label, cause in failures_of(attributes).items():
            reasons.append(f"case '{label}' failed: {cause.splitlines()[0]}")
        if not reasons and not work.inventory.missing_batches:
            reasons.append(_why_merged_again(release_of(attributes)))
    elif not work.inventory.missing_batches:
        reasons.append("its batches are not merged yet")
    return reasons


def _why_merged_again(merged_by: str) -> str:
    if merged_by == release():
        return "its merged file was altered"
    return f"mcpipe {merged_by} merged it; its batches stay valid, and a run only merges them again"


def print_history(folder: Folder) -> None:
    if lines := list(_submitted(folder)):
        console().print("\n".join([*lines, ""]))
    entries = history.read(folder)
    if not entries:
        console().print("No runs yet.")
    elif holder := FolderLock(folder).holder():
        entries[-1]["outcome"] = f"running ({holder})"
    print_table([_run_row(entry) for entry in entries[-_PAST_RUNS:]])


def _submitted(folder: Folder) -> Iterator[str]:
    """Yield lines on the queue and on the last submission, unless an ordinary run followed it."""
    submission = Submission.of(folder)
    try:
        jobs, coordinator = queued_jobs(folder), coordinator_of(folder)
    except McpipeError as error:
        yield f"The queue cannot be shown: {error}"
        return
    if submission:
        state = f"its coordinator is {coordinator}" if coordinator else submission.outcome
        if not state and submission.host not in ("", platform.node()):
            state = f"its coordinator began on {submission.host}, and can be seen only from there"
        state = state or "its coordinator has been stopped; submit it again to go on"
        yield f"Submitted at {submission.submitted[:19]}: {state}. Log: {folder.coordinator_log}"
        if submission.error:
            yield f"error: {submission.error}"
    counts = Counter(
        (
            "coordinator" if job.name.endswith(COORDINATOR) else "simulation",
            job.state.lower() + (f" ({job.reason})" if job.state == "PENDING" else ""),
        )
        for job in jobs
    )
    for (kind, state), count in sorted(counts.items()):
        yield f"In the queue: {count} {kind} job{'s' if count > 1 else ''} {state}"


def _run_row(entry: dict[str, Any]) -> dict[str, str]:
    parts = entry["experiments"].values()
    results = [result for part in parts for result in part.get("results", ())]
    return {
        "run": entry["started"][:19].replace("T", " "),
        "outcome": entry["outcome"],
        "simulated": f"{sum(part['simulated'] for part in parts):,}" if "ended" in entry else "?",
        "reused": f"{sum(part['reused'] for part in parts):,}",
        "study": entry["study_digest"][:8],
        "git": _commit(entry["git"]["study"]),
        "first result": _headline(results[0]) if results else "",
    }


def _commit(git: dict[str, Any] | None) -> str:
    if not git:
        return ""
    return git["commit"][:8] + ("+" if git["modified"] else "")


def _headline(result: dict[str, Any]) -> str:
    if result["mean"] is None:
        return ""
    return f"{result['tally']} = {with_error(result['mean'], result['std_error'] or 0)}"
