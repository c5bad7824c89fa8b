"""The keys of `summaries`, and the extra data that they and `keep` make each batch store."""

import itertools
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from mcpipe.errors import StudyError, limits, shown, within
from mcpipe.fields import Expression, Number, OneOrMore, Spec, VariableName, fold, validate
from mcpipe.formula import Formula, Program, symbol
from mcpipe.statistics.binning import Bins
from mcpipe.statistics.intervals import ByBin

_YES_OR_NO = ("true", "false", "yes", "no", "on", "off")
_Probability = Annotated[Number, Field(gt=0, lt=1)]
_Levels = Annotated[list[_Probability], OneOrMore, AfterValidator(lambda x: list(dict.fromkeys(x)))]


def _to_histogram(value: Any) -> Any:
    if isinstance(value, bool) or (isinstance(value, str) and fold(value) in _YES_OR_NO):
        return validate(bool, value)
    return validate(Bins, value)


def _to_formulas(value: Any) -> Formula | list[Formula]:
    if isinstance(value, list):
        return validate(Annotated[list[Expression], Field(min_length=1)], value)
    return validate(Expression, value)


def _spell_formulas(given: Formula | list[Formula]) -> str | list[str]:
    return [formula.text for formula in given] if isinstance(given, list) else given.text


_ByBin = Annotated[
    Any,
    PlainValidator(_to_formulas, json_schema_input_type=str | float | list[str | float]),
    PlainSerializer(_spell_formulas),
]


class SummarySettings(Spec):
    """Statistics of a tally other than its mean. Each becomes a new tally, whose name is given here
    for a tally `y`. For an array, each is computed bin by bin.
    """

    sd: bool = Field(False, description="adds `y_sd`, the standard deviation of single histories")
    quantiles: _Levels = Field(
        [],
        description="probabilities such as `[0.05, 0.95]`; adds `y_quantile`, the quantiles of "
        "all histories together",
    )
    shortfall: _Levels = Field(
        [],
        description="probabilities such as `[0.95]`; adds `y_shortfall`, the mean above each of "
        "these quantiles (the expected shortfall)",
    )
    histogram: Annotated[bool | Bins, BeforeValidator(_to_histogram)] = Field(
        False, description="`true`, or the bins to use; adds `y_histogram` and `y_cdf`"
    )
    truth: _ByBin | None = Field(
        None,
        description="the true value that `y` estimates; adds `y_bias`, `y_sd` and `y_rmse`. For "
        "an array, it may be a formula of the axes, or a list",
    )
    std_error: VariableName | None = Field(
        None,
        description="the tally that holds each history's own standard error of `y`; with "
        "`truth`, it adds `y_model_se`, `y_coverage` and `y_power`",
    )
    df: Expression | None = Field(
        None,
        description="the degrees of freedom of Student's t for each history's interval, as a "
        "formula of parameters or tallies; without it, the normal distribution is used",
    )
    lower: VariableName | None = Field(
        None, description="the tally that holds the lower end of each history's confidence interval"
    )
    upper: VariableName | None = Field(
        None,
        description="the tally that holds the upper end; with `lower` and `truth`, it adds "
        "`y_coverage` and `y_power`",
    )
    level: _Probability = Field(
        0.95, description="the nominal level of each history's confidence interval"
    )
    null: _ByBin = Field(
        Formula("0"),
        description="the value under the null hypothesis; `y_power` is the share of intervals "
        "that exclude it",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.lower) != bool(self.upper):
            lacking = "upper" if self.lower else "lower"
            raise StudyError("is missing; an interval needs both `lower` and `upper`", lacking)
        has_interval = self.std_error or self.lower
        if has_interval and self.truth is None:
            key = "std_error" if self.std_error else "lower"
            raise StudyError("needs `truth`, which the intervals are to cover", key)
        if self.lower and self.df is not None:
            raise StudyError(
                "has no effect, since `lower` and `upper` give the interval; remove it", "df"
            )
        for key in ("df", "level", "null"):
            if key in self.model_fields_set and not has_interval:
                raise StudyError("needs `std_error`, the tally with each estimate's error", key)
        if not (self.sd or self.truth is not None or self.needs_sketch):
            raise StudyError("asks for nothing; add sd, quantiles, shortfall, histogram or truth")
        return self

    @property
    def needs_sketch(self) -> bool:
        """Whether each batch must store a quantile sketch of the tally."""
        return bool(self.quantiles or self.shortfall or self.histogram)

    def by_bin(self, key: str, numbers: Mapping[str, Any]) -> ByBin:
        """Evaluate `truth` or `null`, whichever `key` names, for a case's numeric parameters.

        The result is one number, or formulas if the value can differ between bins.
        """
        given = getattr(self, key)
        if isinstance(given, list) or _lacking(given, numbers):
            return tuple(
                formula.text for formula in (given if isinstance(given, list) else [given])
            )
        with within(key):
            values = np.ravel(Program(given, {}, numbers)({}, 1)).tolist()
            if not all(map(math.isfinite, values)):
                raise StudyError(f"{shown(given.text)} is not finite in every case")
        return values[0] if len(values) == 1 else tuple(map(repr, values))

    def interval(self, name: str, numbers: Mapping[str, Any]) -> dict[str, Any] | None:
        """Return the fields of the `Interval` that each history gives, or None if it gives none."""
        if not (self.std_error or self.lower):
            return None
        truth, null = self.by_bin("truth", numbers), self.by_bin("null", numbers)
        fields: dict[str, Any] = {
            "tally": name,
            "std_error": self.std_error or "",
            "truth": truth,
            "critical": 0.0,
            "null": null,
        }
        texts = [text for each in (truth, null) if isinstance(each, tuple) for text in each]
        if self.lower:
            fields["limits"] = [self.lower, self.upper]
        elif self.df is not None and _lacking(self.df, numbers):
            fields |= {"df": self.df.text, "level": self.level}
            texts.append(self.df.text)
        else:
            fields["critical"] = self._critical(numbers)
        used = {name for text in texts for name in Formula(text).names}
        if pairs := [[symbol(k), v] for k, v in sorted(numbers.items()) if symbol(k) in used]:
            fields["numbers"] = pairs
        return fields

    def _critical(self, numbers: Mapping[str, Any]) -> float:
        """Return the interval's critical value, from Student's t or the normal distribution.

        It is rounded, so that stored batches still match under another version of SciPy.
        """
        from scipy import special

        upper = (1 + self.level) / 2
        if self.df is None:
            return float(f"{special.ndtri(upper):.9g}")
        with within("df"):
            freedom = float(Program(self.df, {}, numbers).scalar()({}, 1)[0])
            if not freedom > 0:
                raise StudyError(f"must be above 0, but is {freedom:g} in a case")
        return float(f"{special.stdtrit(freedom, upper):.9g}")


def _lacking(formula: Formula, numbers: Mapping[str, Any]) -> set[str]:
    """Return the names in a formula that are not parameters, and so must be tallies or axes."""
    return formula.unknowns - set(map(symbol, numbers))


def extras_of(
    summaries: Mapping[str, SummarySettings],
    keep: int | str | None,
    sizes: int | list[int],
    numbers: Mapping[str, Any],
) -> dict[str, Any]:
    """Return what a case's batches must store beyond their moments, for `Case.extras`."""
    extras: dict[str, Any] = {}
    for name, summary in summaries.items():
        with within("summaries", name):
            if summary.needs_sketch:
                extras.setdefault("sketches", []).append(name)
            if summary.truth is not None:
                summary.by_bin("truth", numbers)
            if interval := summary.interval(name, numbers):
                extras.setdefault("intervals", []).append(interval)
    if keep:
        extras["rows"] = rows = keep if isinstance(keep, int) else limits.HISTORIES
        if isinstance(sizes, list):
            extras["row_batches"] = 1 + sum(done < rows for done in itertools.accumulate(sizes))
        else:
            extras["row_batches"] = min(-(-rows // sizes), limits.BATCHES)
    return extras
