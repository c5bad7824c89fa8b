"""`summaries` and `keep`: their keys, and what they ask of a case and of its batches."""

import itertools
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mcpipe.errors import StudyError, limits, shown, within
from mcpipe.fields import Expression, Number, OneOrMore, Spec, VariableName, fold, validate
from mcpipe.formula import Formula, Program
from mcpipe.statistics.binning import Bins

_YES_OR_NO = ("true", "false", "yes", "no", "on", "off")
_Probability = Annotated[Number, Field(gt=0, lt=1)]
_Levels = Annotated[list[_Probability], OneOrMore, AfterValidator(lambda x: list(dict.fromkeys(x)))]


def _to_histogram(value: Any) -> Any:
    if isinstance(value, bool) or (isinstance(value, str) and fold(value) in _YES_OR_NO):
        return validate(bool, value)
    return validate(Bins, value)


class SummarySettings(Spec):
    """More than the mean of a scalar tally `y`."""

    sd: bool = Field(False, description="`y_sd`, the standard deviation over histories")
    quantiles: _Levels = Field([], description="`y_quantile`, of all histories together")
    shortfall: _Levels = Field(
        [], description="`y_shortfall`, the mean above each of these quantiles"
    )
    histogram: Annotated[bool | Bins, BeforeValidator(_to_histogram)] = Field(
        False, description="`y_histogram` and `y_cdf`: `true`, or bins"
    )
    truth: Expression | None = Field(
        None, description="what `y` estimates; gives `y_bias`, `y_sd` and `y_rmse`"
    )
    std_error: VariableName | None = Field(
        None,
        description="the tally with each estimate's own error; with `truth`, gives `y_model_se`, "
        "`y_coverage` and `y_power`",
    )
    df: Expression | None = Field(None, description="of Student's t; without it, the normal curve")
    level: _Probability = Field(0.95, description="of each history's confidence interval")
    null: Expression = Field(Formula("0"), description="the value that `y_power` tests")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.std_error and self.truth is None:
            raise StudyError("needs `truth`, which the intervals are to cover", "std_error")
        for key in ("df", "level", "null"):
            if key in self.model_fields_set and not self.std_error:
                raise StudyError("needs `std_error`, the tally with each estimate's error", key)
        if not (self.sd or self.truth is not None or self.needs_sketch):
            raise StudyError("asks for nothing; add sd, quantiles, shortfall, histogram or truth")
        return self

    @property
    def needs_sketch(self) -> bool:
        return bool(self.quantiles or self.shortfall or self.histogram)

    def number(self, key: str, numbers: Mapping[str, Any]) -> float:
        """One of the formulas, for a case with these numeric parameters."""
        with within(key):
            formula = getattr(self, key)
            value = float(Program(formula, {}, numbers).scalar()({}, 1)[0])
            if not math.isfinite(value) and not (key == "df" and value > 0):
                raise StudyError(f"{shown(formula.text)} is not finite in every case")
            return value

    def interval(self, name: str, numbers: Mapping[str, Any]) -> dict[str, Any] | None:
        """The fields of an `Interval`, if the summary has one."""
        if not self.std_error:
            return None
        from scipy import special

        upper = (1 + self.level) / 2
        if self.df is None:
            critical = special.ndtri(upper)
        elif (freedom := self.number("df", numbers)) > 0:
            critical = special.stdtrit(freedom, upper)
        else:
            raise StudyError(f"must be above 0, but is {freedom:g} in a case", "df")
        return {
            "tally": name,
            "std_error": self.std_error,
            "truth": self.number("truth", numbers),
            # Rounded, so that another version of SciPy asks for the same counts.
            "critical": float(f"{critical:.9g}"),
            "null": self.number("null", numbers),
        }


def extras_of(
    summaries: Mapping[str, SummarySettings],
    keep: int | str | None,
    sizes: int | list[int],
    numbers: Mapping[str, Any],
) -> dict[str, Any]:
    """What a case's batches must keep, as `Case.extras` holds it."""
    extras: dict[str, Any] = {}
    for name, summary in summaries.items():
        with within("summaries", name):
            if summary.needs_sketch:
                extras.setdefault("sketches", []).append(name)
            if summary.truth is not None:
                summary.number("truth", numbers)
            if interval := summary.interval(name, numbers):
                extras.setdefault("intervals", []).append(interval)
    if keep:
        extras["rows"] = rows = keep if isinstance(keep, int) else limits.HISTORIES
        if isinstance(sizes, list):
            extras["row_batches"] = 1 + sum(done < rows for done in itertools.accumulate(sizes))
        else:
            extras["row_batches"] = min(-(-rows // sizes), limits.BATCHES)
    return extras
