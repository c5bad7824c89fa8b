"""Passes the histories that `keep` stored to the model, which makes the data for their plot."""

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.generators.base import Seed
from mcpipe.models.base import KeptHistories
from mcpipe.models.parts import Pictures
from mcpipe.models.user_code import describe
from mcpipe.statistics.extras import kept_columns
from mcpipe.statistics.merge import Merged, Source
from mcpipe.study.experiment import Case, Experiment

_MOST_HISTORIES = 10_000  # in one case; more points would only blacken the panel
_MOST_IN_ALL = 500_000  # over an experiment's cases
_MOST_VALUES = 2**21  # of one column


def add_history_plot(
    experiment: Experiment, case: Case, model: Pictures, source: Source, merged: Merged
) -> None:
    """Add the model's plot data to a merged case. A failure only gives a note, not an error."""
    kept = _first_histories(experiment, case, source)
    if not kept.rows and not case.deterministic:
        return
    try:
        shown = model.picture(kept)
    except Exception as error:  # the user's function may raise anything
        merged.findings.append(Finding.of("no_picture", cause=describe(error)).to_json())
        return
    if not shown.keys() & merged.estimates.keys():
        merged.auxiliary |= shown


def _first_histories(experiment: Experiment, case: Case, source: Source) -> KeptHistories:
    wanted = min(case.extras["rows"], _MOST_HISTORIES, _MOST_IN_ALL // len(experiment.cases))
    parts: dict[str, list[np.ndarray]] = {}
    count = first_size = 0
    for batches in source():
        columns = kept_columns(batches.values)
        if count and columns.keys() != parts.keys():  # kept by another release
            break
        for name, values in columns.items():
            rows = values.reshape(-1, *values.shape[2:])
            parts.setdefault(name, []).append(rows[: wanted - count])
        first_size = first_size or int(batches.histories[0])
        count = min(count + int(batches.histories.sum()), wanted)
        if count == wanted or any(values.size > _MOST_VALUES for values in columns.values()):
            break
    joined = {name: np.concatenate(rows) for name, rows in parts.items()}
    return KeptHistories(count, joined, Seed(int(case.seed), case.stream_key), first_size)
