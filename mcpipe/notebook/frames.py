"""Results and kept histories as pandas DataFrames."""

import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcpipe.analysis.results import OF_CHAINS, CaseView, cases_of, rows_of
from mcpipe.analysis.rounds.schedule import Schedule
from mcpipe.errors import StorageError
from mcpipe.notebook.results import Results, dataset_of, datasets_of
from mcpipe.statistics.batches import Batches
from mcpipe.statistics.extras import kept_columns
from mcpipe.storage.folder import Folder
from mcpipe.storage.store import BatchStore
from mcpipe.storage.summary import COLUMNS
from mcpipe.study.experiment import Case, Experiment


def table(results: Results, experiment: str | None = None) -> pd.DataFrame:
    """Return the table of results, with a row for each case and tally.

    An array tally of up to 12 values, such as a list of quantiles, has a row for each value.

    Parameters
    ----------
    results
        A Dataset from `mcpipe.load` or `mcpipe.estimate`, or a study's results folder.
    experiment
        The name of one experiment in that folder. The default is all of them.

    Returns
    -------
    pandas.DataFrame
        It has the columns of `summary.csv`, a column for each swept key, and `units`, `verdict`
        and `verdict_code`. `exact_lower` and `exact_upper` hold the exact confidence interval of a
        tally that only counts. Markov chains add `autocorrelation_time`, `r_hat`, `ess_bulk` and
        `ess_tail`, and standard deviations add `interval_lower` and `interval_upper`.

    Examples
    --------
    >>> def tail(rng, n, cut):
    ...     return {"beyond": rng.normal(size=n) > cut}
    >>> results = mcpipe.estimate({"model": tail, "sweep": {"cut": [0, 1]}}, seed=1)
    >>> mcpipe.table(results)[["cut", "tally", "mean", "quality"]].round(2)
       cut   tally  mean   quality
    0    0  beyond  0.50  reliable
    1    1  beyond  0.16  reliable
    """
    found = [row for dataset in datasets_of(results, experiment) for row in rows_of(dataset)]
    own: tuple[str, ...] = (
        *COLUMNS,
        "units",
        "verdict",
        "exact_lower",
        "exact_upper",
        "verdict_code",
    )
    for columns in (OF_CHAINS, ("interval_lower", "interval_upper")):
        own += columns * any(not np.isnan(getattr(row, columns[0])) for row in found)
    records = [
        {name: getattr(row, name) for name in own} | _renamed(row.swept, own) for row in found
    ]
    return pd.DataFrame(records, columns=None if records else own)


def rows(results: Results, experiment: str | None = None) -> pd.DataFrame:
    """Return the single histories that the experiment's key `keep` stored, one in each row.

    Parameters
    ----------
    results
        A Dataset from `mcpipe.load` or `mcpipe.estimate`, or a study's results folder.
    experiment
        The name of an experiment in that folder. It is needed if there are several.

    Returns
    -------
    pandas.DataFrame
        Each row has the history's case, swept values, batch, number within the batch, and scores.
        An array tally has a column for each bin, and text stays text. A history that failed has
        NaN for its scores.

    Examples
    --------
    >>> def die(rng, n):
    ...     return {"pips": rng.integers(1, 7, n)}
    >>> kept = mcpipe.rows(mcpipe.estimate({"model": die, "keep": 500}, seed=1))
    >>> len(kept), list(kept.columns)
    (500, ['case', 'batch', 'history', 'pips'])
    """
    dataset = dataset_of(results, experiment)
    recorded = Experiment.from_record(json.loads(dataset.attrs["experiment"]), Path())
    if not recorded.settings.keep:
        raise StorageError(
            f"the experiment '{recorded.name}' kept no histories; add `keep: all` or a number "
            "such as `keep: 1000` to it, and run it again"
        )
    schedule = Schedule.first(recorded)
    if "schedule" in dataset.attrs:
        schedule = Schedule.from_record(recorded, json.loads(dataset.attrs["schedule"]))
    cases = {case.label: case for case, _ in schedule.own_runs()}
    frames = [
        _frame(view, _stored(dataset, recorded, cases[view.label], view), cases[view.label])
        for view in cases_of(dataset)
    ]
    frame = pd.concat(frames, ignore_index=True)
    labels = [view.label for view in cases_of(dataset)]
    codes = np.repeat(np.arange(len(frames)), [len(part) for part in frames])
    return _prepend({"case": pd.Categorical.from_codes(codes, labels)}, frame)


def _prepend(columns: Mapping[str, Any], frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with these columns inserted before its own."""
    return pd.concat([pd.DataFrame(columns, frame.index), frame], axis=1)


def _renamed(swept: Mapping[str, Any], taken: Iterable[str]) -> dict[str, Any]:
    """Prefix `swept_` to each swept key whose name is already that of another column."""
    taken = set(taken)
    return {f"swept_{name}" if name in taken else name: value for name, value in swept.items()}


def _stored(
    dataset: xr.Dataset, experiment: Experiment, case: Case, view: CaseView
) -> Iterator[Batches]:
    """Yield the batches that hold a case's kept histories."""
    if "kept_batches" in dataset.encoding:  # from `estimate`, which has no files
        yield from dataset.encoding["kept_batches"][case.label]
        return
    if "source" not in dataset.encoding:
        raise StorageError(
            "this Dataset does not record where its batch files are; pass the results folder "
            "instead"
        )
    folder = Folder(Path(dataset.encoding["source"]).parent.parent)
    store = BatchStore(folder, experiment.name)
    stretches = store.cover(case, experiment.sizes(case, min(view.batches, case.row_batches)))
    if not all(stretch.entry for stretch in stretches):
        raise StorageError(
            f"the kept histories of {case.title} are stored in batch files, which are missing "
            f"from {folder.path}; run the study again to restore them"
        )
    yield from store.stream(case, stretches)


def _frame(view: CaseView, parts: Iterable[Batches], case: Case) -> pd.DataFrame:
    frames, room = [], case.extras["rows"]
    for part in parts:
        kept = kept_columns(part.values)
        if not kept:
            raise StorageError(
                f"{case.title} has no kept histories, because its batches hold no scores of "
                "individual histories"
            )
        each = next(iter(kept.values())).shape[1]
        columns = {
            "batch": np.repeat(np.arange(part.first, part.stop), each),
            "history": np.tile(np.arange(each), len(part)),
        }
        for name, values in kept.items():
            if labels := name in part.tallies and part.tallies[name].labels:
                texts = np.append(labels.coordinates.astype(object), [None])
                values = texts[np.where(np.isnan(values).any(axis=-1), -1, values.argmax(axis=-1))]
            name = f"tally_{name}" if name in ("case", "history") else name
            for index in np.ndindex(values.shape[2:]):
                heading = f"{name}[{', '.join(map(str, index))}]" if index else name
                columns[heading] = values[(..., *index)].ravel()
        frames.append(pd.DataFrame(columns, copy=False).iloc[:room])
        room -= len(frames[-1])
    frame = pd.concat(frames, ignore_index=True)
    return _prepend(_renamed(view.swept, ["case", *frame.columns]), frame)
