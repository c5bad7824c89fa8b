"""Reads a merged Dataset: its tallies, its cases, and the rows of its summary table."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mcpipe.diagnostics.verdict import TRUSTED
from mcpipe.provenance import release_of
from mcpipe.provenance.digests import array_digest

if TYPE_CHECKING:
    import xarray as xr

OF_CHAINS = ("autocorrelation_time", "r_hat", "ess_bulk", "ess_tail")  # fields of a Row
UNRECORDED = "unrecorded"  # the verdict code in older files, which store only the verdict's text


def names_with_role(dataset: "xr.Dataset", role: str) -> list[str]:
    """Return the variables with this role. In a contrast's own part, the contrast is the tally."""
    if role == "tally" and "contrast" in dataset.attrs:
        return [dataset.attrs["contrast"]]
    return [str(name) for name, v in dataset.variables.items() if v.attrs.get("role") == role]


def parts_of(dataset: "xr.Dataset") -> Iterator["xr.Dataset"]:
    """Yield the Dataset, and then a view of each tally across cases over its own dimensions.

    The views have only `variables` and `attrs`, which is all that this module uses.
    """
    yield dataset
    for name, contrast in json.loads(dataset.attrs.get("contrasts", "{}")).items():
        variables = {
            own: dataset.variables[stored] for stored, own in contrast["variables"].items()
        }
        attributes = {k: v for k, v in dataset.attrs.items() if k not in ("contrasts", "failures")}
        attributes |= {"contrast": name, "sweep_dimensions": json.dumps(contrast["sweep"])}
        attributes["key"] = json.dumps(contrast.get("key", ["contrasts", name]))
        yield cast("xr.Dataset", SimpleNamespace(variables=variables, attrs=attributes))


def key_of(part: "xr.Dataset") -> list[str]:
    """Return the study's key that defines a view from `parts_of`, such as ["fits", "law"]."""
    return json.loads(part.attrs.get("key", '["", ""]'))


def given_settings(dataset: "xr.Dataset") -> dict[str, Any]:
    """Return the experiment's settings, as its merged file records them."""
    return json.loads(dataset.attrs["experiment"])["given"]


def shown_first(dataset: "xr.Dataset") -> list[str]:
    return json.loads(dataset.attrs.get("show", "[]"))


def sweep_dimensions(dataset: "xr.Dataset") -> list[str]:
    return json.loads(dataset.attrs["sweep_dimensions"])


def batch_releases(attributes: Mapping[Any, Any]) -> list[str]:
    """Return the releases that simulated a merged file's batches.

    Files of the first release lack the attribute, since it merged only its own batches.
    """
    if "batch_releases" in attributes:
        return json.loads(attributes["batch_releases"])
    return [release_of(attributes)]


def failures_of(attributes: Mapping[Any, Any]) -> dict[str, str]:
    """Return the cause of each failed case of a merged file, by the case's label."""
    return json.loads(attributes.get("failures", "{}"))


def tally_digest(dataset: "xr.Dataset") -> str:
    """Return a digest of the means, errors and batch means. Timings are left out."""
    names = [
        name + suffix
        for name in [*names_with_role(dataset, "tally"), *names_with_role(dataset, "contrast")]
        for suffix in ("", "_std_error", "_batch_mean")
    ]
    variables = dataset.variables
    return array_digest(
        {name: variables[name].values for name in [*names, "batch_histories"] if name in variables}
    )


class CaseView:
    """One case of a merged Dataset as plain arrays, without the padding along `batch`."""

    def __init__(self, dataset: "xr.Dataset", index: tuple[int, ...]) -> None:
        self._variables, self.index = dataset.variables, index
        self._sweep = tuple(sweep_dimensions(dataset))
        self._columns = json.loads(dataset.attrs.get("case_columns", "[]"))
        histories = self._variables["batch_histories"].values[index]
        self.batches = int(np.count_nonzero(histories))
        self.histories = histories[: self.batches]
        self.label = str(self["case_label"])

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def __getitem__(self, name: str) -> Any:
        variable = self._variables[name]
        swept = variable.dims[: len(self._sweep)] == self._sweep
        values = variable.values[self.index if swept else ()]
        return values[: self.batches] if "batch" in variable.dims else values

    def get(self, name: str, default: Any = np.nan) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def describes(self, name: str) -> bool:
        """Whether a variable such as `t_std_error` exists, and is not itself a tally."""
        role = self._variables[name].attrs.get("role") if name in self else "tally"
        return role not in ("tally", "contrast")

    def centres(self, axis: str) -> np.ndarray:
        """Return an axis's bin centres, which are stored separately if they differ by case."""
        return self[axis] if axis in self else self[f"{axis}_centres"]

    def argument(self, tally: str) -> str | None:
        """Return the scalar tally of which this one is a function, if there is exactly one."""
        return self._variables[tally].attrs.get("function_of")

    def weights(self, tally: str) -> np.ndarray:
        """The histories behind each of a tally's batch means."""
        name = self._variables[tally].attrs.get("weights", "")
        return self[name] if name in self._variables else self.histories

    @property
    def swept(self) -> dict[str, Any]:
        """The case's swept values, with a row's columns in place of its number."""
        values: dict[str, Any] = {}
        for name, i in zip(self._sweep, self.index, strict=True):
            columns = self._columns if name == self._sweep[0] else []
            along = [c for c in columns if c in self and self._variables[c].dims == (name,)]
            values |= {key: self._variables[key].values[i] for key in along or [name]}
        return values

    @property
    def cpu_seconds(self) -> float:
        return float(self["batch_cpu_seconds"].sum() + self["case_training_seconds"])

    @property
    def warnings(self) -> list[str]:
        return str(self["case_warnings"]).splitlines()

    @property
    def doubts(self) -> list[str]:
        """The doubts about single tallies. Files before release 0.8 have only the verdicts."""
        text = self.get("case_doubts", "")
        return str(text).splitlines() if np.asarray(text).dtype.kind in "OUT" else []


class BinView(CaseView):
    """One bin of a case along an axis, such as one method, as if that axis were swept."""

    def __init__(self, dataset: "xr.Dataset", index: tuple[int, ...], axis: str, bin: int) -> None:
        self._axis, self._bin = axis, bin
        super().__init__(dataset, index)
        value = self._value = self._variables[axis].values[bin]
        own = f"{axis}={value if isinstance(value, str) else format(value, '.6g')}"
        self.label = own if self.label == "default" else f"{self.label}, {own}"

    def __getitem__(self, name: str) -> Any:
        values, dimensions = super().__getitem__(name), self._variables[name].dims
        if self._axis not in dimensions:
            return values
        return np.take(values, self._bin, dimensions.index(self._axis) - len(dimensions))

    @property
    def swept(self) -> dict[str, Any]:
        return super().swept | {self._axis: self._value}


def work_of(dataset: "xr.Dataset") -> tuple[int, int, int, float]:
    """Return the total cases, batches, histories and CPU seconds, including those of searches."""
    cases = cases_of(dataset)
    own = len(cases), sum(c.batches for c in cases), sum(int(c.histories.sum()) for c in cases)
    tried = json.loads(dataset.attrs.get("search_totals", "[0, 0, 0, 0]"))
    seconds = sum(case.cpu_seconds for case in cases) + tried[3]
    return own[0] + tried[0], own[1] + tried[1], own[2] + tried[2], seconds


def cases_of(dataset: "xr.Dataset") -> list[CaseView]:
    """The cases that have any batches."""
    return [case for case in _every_case(dataset) if case.batches]


def _every_case(dataset: "xr.Dataset") -> list[CaseView]:
    shape = dataset.variables["case_label"].values.shape
    return [CaseView(dataset, index) for index in np.ndindex(shape)]


def tally_axes(dataset: "xr.Dataset", name: str) -> list[str]:
    return [str(d) for d in dataset.variables[name].dims[len(sweep_dimensions(dataset)) :]]


def scalar_tallies(dataset: "xr.Dataset") -> list[str]:
    return [name for name in names_with_role(dataset, "tally") if not tally_axes(dataset, name)]


def tallies_in_rows(dataset: "xr.Dataset") -> list[str]:
    """Return the tallies that have rows in the summary: the scalars, and then the small arrays."""
    names = [n for n in names_with_role(dataset, "tally") if f"{n}_quality" in dataset.variables]
    return sorted(names, key=lambda name: bool(tally_axes(dataset, name)))


def has_verdict_code(dataset: "xr.Dataset", name: str) -> bool:
    """Whether the file has a tally's verdict codes.

    Files before release 0.8 have none, and a study may use that variable's name for a tally.
    """
    variable = dataset.variables.get(f"{name}_verdict_code")
    return variable is not None and "role" not in variable.attrs


@dataclass(frozen=True)
class Row:
    """One row of the summary, for a scalar tally or for one bin of a small array.

    The fields up to `z` are the columns of summary.csv.
    """

    experiment: str
    case: str
    tally: str
    mean: float
    std_error: float
    rel_error: float
    histories: int
    batches: int
    cpu_seconds: float
    fom: float
    quality: str
    reference: float
    z: float
    units: str = "1"
    verdict: str = ""
    variable: str = ""  # the tally's name, without a bin
    exact_lower: float = math.nan  # the 95% interval of a count
    exact_upper: float = math.nan
    swept: dict[str, Any] = field(default_factory=dict, compare=False)
    verdict_code: str = ""  # empty if it is trusted
    interval_lower: float = math.nan  # the 95% interval of a standard deviation
    interval_upper: float = math.nan
    autocorrelation_time: float = math.nan  # this and the next three are only for Markov chains
    r_hat: float = math.nan
    ess_bulk: float = math.nan
    ess_tail: float = math.nan
    is_answer: bool = False  # whether it is a solution, a fit's parameter or a formula of those

    @property
    def of_chain(self) -> bool:
        return not math.isnan(self.autocorrelation_time)


def rows_of(dataset: "xr.Dataset") -> Iterator[Row]:
    for part in parts_of(dataset):
        names = tallies_in_rows(part)
        for case in _every_case(part):
            for name in names:
                for index, label in bins_of(part, case, name):
                    yield _row(part, case, name, index, label)


def leading_rows(
    dataset: "xr.Dataset", rows: list[Row] | None = None
) -> tuple[list[Row], list[Row]]:
    """Split the rows into those of the tallies under `show`, in that order, and the rest.

    A caller that already has all the `rows` may pass them, to save reading them again.
    """
    rows, order = rows or list(rows_of(dataset)), shown_first(dataset)
    cases = {label: i for i, label in enumerate(dict.fromkeys(row.case for row in rows))}
    leading = [row for row in rows if row.variable in order]
    leading.sort(key=lambda row: (cases[row.case], order.index(row.variable)))
    return leading, [row for row in rows if row.variable not in order]


def bins_of(
    dataset: "xr.Dataset", case: CaseView, name: str
) -> Iterator[tuple[tuple[int, ...], str]]:
    """Yield the index and name of each bin that the case has, such as `wait_quantile[0.95]`."""
    axes = tally_axes(dataset, name)
    for index, quality in np.ndenumerate(np.asarray(case[f"{name}_quality"])):
        if quality:
            values = [case.centres(axis)[i] for axis, i in zip(axes, index, strict=True)]
            words = [x if isinstance(x, str) else f"{x:.12g}" for x in values]
            yield index, f"{name}[{', '.join(words)}]" if axes else name


def _row(
    dataset: "xr.Dataset", case: CaseView, name: str, index: tuple[int, ...], label: str
) -> Row:
    def value(suffix: str) -> Any:
        variable = dataset.variables.get(name + suffix)
        if variable is None or (suffix and "role" in variable.attrs):  # a tally may have that name
            return np.nan
        return np.asarray(case[name + suffix])[index]

    verdict = str(value("_verdict"))
    code = "" if verdict == TRUSTED else UNRECORDED
    partial = " (partial)" if "partial" in dataset.attrs else ""
    return Row(
        experiment=dataset.attrs["title"],
        case=case.label,
        tally=label,
        mean=float(value("")),
        std_error=float(value("_std_error")),
        rel_error=float(value("_rel_error")),
        histories=int(case.weights(name).sum()),
        batches=case.batches,
        cpu_seconds=case.cpu_seconds,
        fom=float(value("_fom")),
        quality=str(value("_quality")) + partial,
        reference=float(value("_reference")),
        z=float(value("_z")),
        units=dataset.variables[name].attrs["units"],
        verdict=verdict,
        variable=name,
        exact_lower=float(value("_exact_lower")),
        exact_upper=float(value("_exact_upper")),
        swept=case.swept,
        is_answer=key_of(dataset)[0] in ("solve", "fits", "derived"),
        **{
            key: float(value(f"_{key}")) for key in ("interval_lower", "interval_upper", *OF_CHAINS)
        },
        verdict_code=str(value("_verdict_code")) if has_verdict_code(dataset, name) else code,
    )
