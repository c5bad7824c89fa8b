"""Finding runs that tabulate their results at other coordinates, as a CSV file's first column.

To mcpipe such a column is one more array. It is told from a result by having no noise.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcpipe.models.readers.content import BINS_OF, Quantity
from mcpipe.tables.headings import names_a_coordinate

_RUNS_NAMED = 3


def may_be_bins(name: str, quantity: Quantity) -> bool:
    """Judged by what is the same in every run, so that all keep the same arrays."""
    values = quantity.values
    return values.ndim == 1 and bool(np.isfinite(values).all()) and names_a_coordinate(name)


@dataclass
class _Variant:
    values: np.ndarray
    runs: list[str] = field(default_factory=list)


class BinComparison:
    """Takes every run of a case, and then says which arrays are bins that differ among them."""

    def __init__(self) -> None:
        self._variants: dict[str, dict[bytes, _Variant]] = defaultdict(dict)
        self._chosen: dict[str, bool] = {}  # whether it looks chosen, and not scored, in all runs
        self._results: set[str] = set()
        self._runs = 0

    def add(self, run: str, means: Mapping[str, Any]) -> None:
        self._runs += 1
        names = [name for name, values in means.items() if np.ndim(values) == 1]
        for name in names if len(names) > 1 else ():
            values, steps = means[name], np.diff(means[name])
            ordered = len(values) > 1 and ((steps > 0).all() or (steps < 0).all())
            named = names_a_coordinate(name.removeprefix(BINS_OF))
            leads = name == names[0] or name.startswith(BINS_OF)
            regular = _is_grid(values) or (leads and ordered and _is_round(values))
            chosen = bool(named and regular and (leads or name != names[-1]))
            if name in self._results or not (chosen or (ordered and (named or leads))):
                self._results.add(name)
                self._variants.pop(name, None)
                continue
            self._chosen[name] = chosen and self._chosen.get(name, True)
            key = values.astype(np.float32).tobytes()  # so that rounding makes no difference
            self._variants[name].setdefault(key, _Variant(values)).runs.append(run)

    def problems(self) -> Iterator[str]:
        for name, variants in self._variants.items():
            # Noise would not repeat itself exactly, in run after run.
            repeats = 2 * len(variants) <= self._runs
            if len(variants) > 1 and (self._chosen[name] or repeats):
                usual, odd, *_ = sorted(variants.values(), key=lambda each: -len(each.runs))
                row = int(np.argmax(usual.values.astype("f4") != odd.values.astype("f4")))
                yield (
                    f"the runs have other bins: in row {row + 1}, '{name.removeprefix(BINS_OF)}' "
                    f"is {odd.values[row]:.7g} in {_listed(odd.runs)}, but "
                    f"{usual.values[row]:.7g} in {_listed(usual.runs)}. Only runs with the same "
                    "bins can be merged"
                )
                return


def _is_grid(values: np.ndarray) -> bool:
    """Whether its distinct values are evenly spaced, on a linear or a logarithmic scale."""
    distinct = np.unique(values)
    if len(distinct) < 3:
        return False
    scales = [distinct, np.log(distinct)] if distinct[0] > 0 else [distinct]
    return any(np.ptp(steps) < 1e-3 * steps.max() for steps in map(np.diff, scales))


def _is_round(values: np.ndarray) -> bool:
    return all(float(f"{value:.3g}") == float(f"{value:.12g}") for value in values)


def _listed(runs: list[str]) -> str:
    more = f" and {len(runs) - _RUNS_NAMED:,} more" if len(runs) > _RUNS_NAMED else ""
    return ", ".join(runs[:_RUNS_NAMED]) + more
