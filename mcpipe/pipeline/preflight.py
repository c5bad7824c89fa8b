"""Warnings before any job starts, about time limits, disk space and trial runs."""

import math
import shutil
from collections.abc import Iterable, Iterator
from functools import cache, partial
from pathlib import Path

from mcpipe.models.resumable import call_length
from mcpipe.pipeline.inventory import Inventory
from mcpipe.pipeline.missing import MissingBatches
from mcpipe.pipeline.resources import USUAL_MINUTES
from mcpipe.pipeline.snapshot import PILOT_SECONDS
from mcpipe.pipeline.trial import TIME_LIMIT
from mcpipe.study.amounts import duration

_SAFE_SHARE = 0.8  # of a time limit; costs are rough, and a job has to start and to save


def trial_warnings(inventory: Inventory) -> Iterator[str]:
    if inventory.costing.timed_out:
        text = (
            f"a trial run of the model did not finish within {TIME_LIMIT} s, so the cost of a "
            "batch is not known"
        )
        if inventory.wants_pilot:
            text += (
                f". On a cluster, one job therefore runs alone for {duration(PILOT_SECONDS)}, or "
                "for one batch if that is longer, and the other jobs are sized by its pace. To "
                "start them all at once, set `batches_per_job`"
            )
        yield text
    if inventory.has_hidden_state:
        yield (
            "in a trial run, the chain gave different numbers after it was saved and continued. "
            "It seems to remember something outside its state, such as a global variable, and "
            "would lose that whenever it is stopped or extended. Put everything that the chain "
            "needs in the state that it returns"
        )


def time_limit_warnings(inventory: Inventory) -> Iterator[str]:
    """Warn if the longest piece of work that cannot be interrupted nears a job's time limit."""
    settings = inventory.experiment.settings
    needs = [need for need in inventory.needs if need.missing and need.cost]
    if not needs:
        return
    need = max(needs, key=_longest_piece)
    seconds = _longest_piece(need) / (settings.resources.threads or 1)
    limit = 60 * (settings.resources.time or USUAL_MINUTES)
    if seconds <= _SAFE_SHARE * limit:
        return
    piece = "one call of the chain's function" if settings.resumable else "one batch"
    case = f" of case '{need.case.label}'" if len(inventory.needs) > 1 else ""
    whose = "the" if settings.resources.time else "the default"
    how = "longer than" if seconds > limit else "close to"
    yield (
        f"{piece}{case} takes about {duration(seconds)}, which is {how} {whose} time limit of "
        f"{duration(limit)} for a cluster's job. If the job is stopped, that work is lost. Raise "
        f"`time` under `resources` to {math.ceil(1.5 * seconds / 60)}min, or "
        f"{_remedy(need, limit / seconds / 3)}"
    )


def _longest_piece(need: MissingBatches) -> float:
    assert need.cost
    rows = need.case.burn_in + max(need.sizes)
    if need.case.resumable:
        rows = min(need.block_size or call_length(rows), rows)
    return need.cost.per_batch + need.cost.per_history * rows


def _remedy(need: MissingBatches, share: float) -> str:
    """Return advice on shortening the longest piece of work to that share of its length."""
    case = need.case
    if case.resumable:
        return "give the function a smaller `block_size`, which is the number of rows in a call"
    if case.calling.get("correlated"):
        return "set `resumable: true`, so that a chain can go on through several jobs"
    fewer = max(int(float(f"{share * max(need.sizes):.1g}")), 1)
    return f"lower `histories_per_batch` to {fewer:,} and raise `batches` to match"


def disk_needed(inventories: Iterable[Inventory]) -> int | None:
    """Return the bytes that the missing batches will take, or None if nothing is known."""
    known = [sum(_bytes_by_case(inventory)) for inventory in inventories]
    return sum(known) or None


def _bytes_by_case(inventory: Inventory) -> Iterator[int]:
    """Yield each case's bytes. A case with no estimate uses that of the first case with one."""
    usual = next((need.disk_usage for need in inventory.needs if need.disk_usage), None)
    for need in inventory.needs:
        if disk_usage := need.disk_usage or usual:
            case, bytes_of = need.case, cache(partial(disk_usage.bytes_of, need.case))
            yield sum(
                bytes_of(0 if batch < case.row_batches else case.row_batches, need.sizes[batch])
                for batch in need.missing_numbers
            )


def disk_warnings(needed: int | None, folder: Path) -> Iterator[str]:
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    if needed and needed > (free := shutil.disk_usage(existing).free):
        yield (
            f"the batches need about {size(needed)} of disk space, but {existing} has only "
            f"{size(free)} free. Set `output` to a larger disk, lower `keep`, or use fewer and "
            "larger batches"
        )


def size(count: float) -> str:
    """Format a number of bytes with two significant digits, as in "1.5 GB"."""
    units = {"TB": 1e12, "GB": 1e9, "MB": 1e6, "kB": 1e3}
    unit = next((unit for unit, one in units.items() if count >= one), "kB")
    return f"{float(f'{count / units[unit]:.2g}'):,g} {unit}"
