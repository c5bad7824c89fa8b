"""Defines the keys of a study. Validation, the JSON Schema and the reference page all use this."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from mcpipe.errors import StudyError, limits, shown
from mcpipe.fields import (
    Count,
    Expression,
    Folded,
    Name,
    OneOrMore,
    Spec,
    Symbol,
    Text,
    VariableName,
    Whole,
    fold,
    validate,
)
from mcpipe.study.amounts import Duration, Megabytes, Minutes
from mcpipe.study.figures import FigureSettings
from mcpipe.study.paper import PaperSettings
from mcpipe.study.questions import Fit, Solve, Target
from mcpipe.study.summaries import SummarySettings


class Reference(Spec):
    """A known value that the tally is compared with. A number, formula or list alone is short for
    `{value: ...}`.
    """

    value: Annotated[list[Expression], OneOrMore] = Field(
        min_length=1,
        description="a number, or a formula of parameters, swept names and the tally's axes; for "
        "an array, it may also be a list with one for each bin",
    )
    uncertainty: Expression | None = Field(
        None, description="the standard uncertainty of the value"
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | Reference) else {"value": value}


def _to_histories(value: Any) -> int | list[int]:
    if isinstance(value, list | tuple):
        return validate(Annotated[list[Count], Field(min_length=1)], list(value))
    return validate(Count, value)


def _to_sharing(value: Any) -> bool | str:
    if fold(value) == "per_history":
        return "per_history"
    try:
        return validate(bool, value)
    except StudyError:
        raise StudyError(f"expected true, false or per_history, got {shown(value)}") from None


def _to_keep(value: Any) -> int | str:
    if value is True or str(value).strip().lower() == "all":
        return "all"
    return validate(Whole, value or 0)


def _to_model(value: Any) -> Any:
    if not isinstance(value, str) and not callable(value):
        raise StudyError(f"expected a model's name or file.py:function, got {shown(value)}")
    return value.strip() if isinstance(value, str) else value


class Resources(Spec):
    """What each job asks the scheduler for. Anything that is not given here comes from the
    Snakemake profile.
    """

    memory: Megabytes | None = Field(
        None, description="the memory for a job, such as `4GB`; a bare number is in MB"
    )
    time: Minutes | None = Field(
        None,
        description="the time limit of a job, such as `2h` or `02:00:00`; a bare number is in "
        "minutes",
    )
    threads: Count | None = Field(
        None,
        le=4096,
        description="the cores for a job, which also sets the threads of BLAS and OpenMP; it "
        "applies to local runs too",
    )
    gpus: Whole | None = Field(None, description="the GPUs for a job; it applies to local runs too")
    partition: Text | None = Field(
        None, pattern=r"^[\w.,+-]+$", description="the SLURM partition to submit to"
    )
    account: Text | None = Field(
        None, pattern=r"^[\w.@+-]+$", description="the SLURM account to charge"
    )


class ExperimentSettings(Spec):
    """An experiment is one model, with its parameters and the way to run it. These keys go under
    `experiments.NAME`, or under `defaults`.
    """

    model: Annotated[Any, PlainValidator(_to_model, json_schema_input_type=str)] = Field(
        description="the name of a built-in or installed model, or your own function or class as "
        "`file.py:name` or `package.module:name`"
    )
    params: dict[str, Any] = Field(
        {}, description="the model's parameters; for a function, its keyword arguments"
    )
    variables: dict[Symbol, Expression] = Field(
        {},
        description="named numbers, such as `{core: 5, outer: core + 10}`, which you can use in "
        "any formula and in place of any number in `params`",
    )
    sweep: dict[str, Any] = Field(
        {},
        description="runs a case for each combination of values, as in `{size: [5, 20]}`. Each "
        "key is a variable, a dotted path into `params`, `generator` or `histories_per_batch`. "
        "It takes a list, a mapping from labels to values, or a range such as `{from: 1, to: 2, "
        "count: 11}`",
    )
    cases: Annotated[
        Any, PlainValidator(lambda value: value, json_schema_input_type=str | list[dict[str, Any]])
    ] = Field(
        None,
        description="a table with one row of parameters for each case, as a CSV file or a list "
        "such as `[{size: 5, delta: 0}]`. Each row is combined with each point of `sweep`",
    )
    uncertain: dict[str, Any] = Field(
        {},
        description="a distribution for each uncertain variable or dotted path into `params`. "
        "Each batch draws its own values. Each tally `t` gains `t_input_sd`, the spread that "
        "they cause, and `t_input_share`, each input's share of that variance",
    )
    batches: Count = Field(
        20,
        le=limits.BATCHES,
        description="the number of independent batches in each case; their scatter gives the "
        "standard error",
    )
    histories_per_batch: Annotated[
        Any, PlainValidator(_to_histories, json_schema_input_type=float | str | list[float | str])
    ] = Field(
        100_000,
        description="the number of histories in each batch; a list gives the size of every "
        "batch, and replaces `batches`",
    )
    generator: Any = Field("sfc64", description="the random number generator")
    batches_per_job: Count | None = Field(
        None,
        description="how many batches one job runs, which never changes a result; by default "
        "chosen from the measured cost",
    )
    derived: dict[VariableName, Expression] = Field(
        {},
        description="new tallies as formulas of other tallies' means, as in `{ratio: a / b}`; "
        "their errors come from a jackknife",
    )
    summaries: dict[VariableName, SummarySettings] = Field(
        {},
        description="statistics other than the mean, such as quantiles or bias, by the name of "
        "the tally",
    )
    contrasts: dict[VariableName, Text] = Field(
        {},
        description="new tallies as formulas across cases, such as `price(spot=101) - "
        'price(spot=99)` or `sum(step, over="level")`',
    )
    fits: dict[VariableName, Fit] = Field(
        {}, description="curves to fit across cases or along an array's axis, by name"
    )
    solve: dict[VariableName, Solve] = Field(
        {},
        description="parameters to solve for, so that a tally reaches a given level; by the name "
        "of the answer",
    )
    show: Annotated[list[VariableName], OneOrMore] = Field(
        [], description="the tallies to put first in the table, the report and the charts"
    )
    keep: Annotated[Any, PlainValidator(_to_keep, json_schema_input_type=float | str)] = Field(
        None,
        description="how many of each case's first histories to store as rows, or `all`; "
        "built-in models also plot them",
    )
    reference: dict[VariableName, Reference] = Field(
        {}, description="known values to compare the tallies with, as in `{integral: pi}`"
    )
    target: Target | None = Field(
        None, description="adds batches until a tally reaches a given precision"
    )
    budget: Duration | None = Field(
        None,
        description="the CPU time after which a `target` or a `solve` stops, such as `2h`; a "
        "bare number is in minutes. Stored batches that are reused count towards it",
    )
    common_random_numbers: Annotated[
        Any, PlainValidator(_to_sharing, json_schema_input_type=bool | Literal["per_history"])
    ] = Field(
        False,
        description="`true` gives all cases the same random streams, which reduces the error of "
        "their differences. `per_history` also gives each history its own stream, so that cases "
        "which use different amounts of random numbers stay in step",
    )
    resources: Resources = Field(
        Resources(),
        description="the memory, time and cores for each job; changing them does not invalidate "
        "stored batches",
    )
    files: Annotated[list[Text], OneOrMore] = Field(
        [],
        description="other files that the model reads; if one changes, the cases are simulated "
        "again",
    )
    vectorized: bool = Field(
        True,
        description="set it to `false` if your Python function makes one history in each call. "
        "It applies to a model, and to an output of `propagate`",
    )
    on_failure: Annotated[Literal["stop", "skip", "skip_at_random", "event"], Folded] = Field(
        "stop",
        description="what to do with a history that raises an exception or scores NaN. `stop` "
        "ends the run with an error. `skip` leaves the history out, and counts it in the tally "
        "`failed`. `skip_at_random` does the same, and declares that failing does not depend on "
        "the outcome. `event` counts it as an occurrence of the `event` of `propagate`",
    )
    conditional: Annotated[list[VariableName], OneOrMore] = Field(
        [],
        description="the tallies of a Python function that have a value in only some histories. "
        "If such a tally `t` is NaN, `None` or absent, the history is left out of `t` alone, and "
        "`t_defined` is the share of histories with a value",
    )
    probes: Whole | None = Field(
        None,
        description="for `integral` and `propagate`: how many extra evaluations each case may "
        "spend after the run, to look for what the run missed; changing it does not invalidate "
        "stored batches",
    )
    correlated: bool = Field(
        False,
        description="set it to `true` if your Python function returns the steps of a Markov "
        "chain; each batch is then one call and one chain",
    )
    burn_in: Whole = Field(
        0, description="the number of steps to discard at the start of each chain"
    )
    resumable: bool = Field(
        False,
        description="lets a chain be saved, continued by other jobs and made longer. The "
        "function must then be `f(rng, n, state, ...)`, and return `scores, state`",
    )

    @property
    def calling(self) -> dict[str, Any]:
        """The keys that say how the user's function is called, without those at their defaults."""
        given = {
            "vectorized": self.vectorized,
            # Both ways to skip simulate alike, so changing between them keeps the stored batches.
            "on_failure": "skip" if self.fails_at_random else self.on_failure,
            "correlated": self.correlated,
            "burn_in": self.burn_in,
            "resumable": self.resumable,
            "conditional": sorted(set(self.conditional)),
        }
        fields = type(self).model_fields
        return {key: value for key, value in given.items() if value != fields[key].default}

    @property
    def per_history(self) -> bool:
        return self.common_random_numbers == "per_history"

    @property
    def fails_at_random(self) -> bool:
        return self.on_failure == "skip_at_random"

    @property
    def most_batches(self) -> int:
        """The most batches that one of the experiment's own cases can get."""
        if not self.target:
            return self.batches
        return self.target.max_batches or (100_000 if self.budget else 1000)

    @property
    def fitted(self) -> dict[str, tuple[str, str]]:
        """The tallies that fits make, each with the names of its fit and of its parameter."""
        return {f"{name}_{p}": (name, p) for name, fit in self.fits.items() for p in fit.start}

    @model_validator(mode="after")
    def _check_calling(self) -> Self:
        for key in ("burn_in", "resumable"):
            if getattr(self, key) and not self.correlated:
                raise StudyError("needs `correlated: true`", key)
        if self.resumable and self.uncertain:
            raise StudyError(
                "does not go with `uncertain`, which runs two short chains for each draw; "
                "remove one of the two keys",
                "resumable",
            )
        if self.correlated and (not self.vectorized or self.on_failure != "stop"):
            key = "on_failure" if self.vectorized else "vectorized"
            raise StudyError(
                "does not go with `correlated`, where one call makes a whole chain; remove one "
                "of the two keys",
                key,
            )
        for key in ("correlated", "conditional"):
            if getattr(self, key) and not (callable(self.model) or ":" in self.model):
                raise StudyError("is only for a Python function of your own", key)
        return self

    @model_validator(mode="after")
    def _check_questions(self) -> Self:
        made = [(name, "derived", name) for name in self.derived]
        made += [(name, "contrasts", name) for name in self.contrasts]
        made += [(f"{name}_{p}", "fits", name) for name, f in self.fits.items() for p in f.start]
        made += [(name, "solve", name) for name in self.solve]
        makers: dict[str, str] = {}
        for tally, key, name in made:
            if tally in makers:
                raise StudyError(f"'{tally}' is in `{makers[tally]}` too; rename one", key, name)
            makers[tally] = key
        if self.target and self.target.states_no_error and not self.budget:
            raise StudyError(
                "needs a relative_error or an absolute_error, or else a `budget` beside it",
                "target",
            )
        if self.target and (self.target.min_batches or 0) > self.most_batches:
            raise StudyError(
                f"is above `max_batches`, which is {self.most_batches:,}; lower it, or raise "
                "`max_batches`",
                "target",
                "min_batches",
            )
        if self.budget and not (self.target or self.solve):
            raise StudyError(
                "needs a tally to spend the time on; add `target: {tally: NAME}`", "budget"
            )
        return self

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        sizes = self.histories_per_batch
        listed = isinstance(sizes, list)
        if listed and "batches" in self.model_fields_set and self.batches != len(sizes):
            raise StudyError(
                f"is {self.batches}, but histories_per_batch lists {len(sizes)}; remove it",
                "batches",
            )
        for key in ("target", "uncertain"):
            if listed and getattr(self, key):
                raise StudyError("needs one count for histories_per_batch, not a list", key)
        if (sum(sizes) if listed else sizes * self.most_batches) > limits.HISTORIES:
            message = f"is over the limit of {limits.HISTORIES:.0e} histories in a case"
            raise StudyError(message, "histories_per_batch")
        return self

    def named_tallies(self) -> list[tuple[str, str]]:
        """The tallies that must exist, each with the key that names it."""
        named = [("reference", name) for name in self.reference]
        named += [("show", name) for name in self.show]
        for name, summary in self.summaries.items():
            named += [
                ("summaries", tally)
                for tally in (name, summary.std_error, summary.lower, summary.upper)
                if tally
            ]
        return named + ([("target", self.target.tally)] if self.target else [])


def _check_seed(seed: int) -> int:
    if seed.bit_length() > 128:
        raise StudyError("must fit in 128 bits")
    return seed


def _check_folder(name: str) -> str:
    if set(name) & set("{}") or not name.isprintable():
        raise StudyError("cannot hold braces, which Snakemake reads as wildcards, or line breaks")
    return name


SeedNumber = Annotated[Whole, AfterValidator(_check_seed)]


class _StudyKeys(Spec):
    """The basic keys. They have their own class so that the reference page lists them first."""

    study: Annotated[Name, AfterValidator(_check_folder)] = Field(
        description="the study's name; outputs go to `<output>/<study>/`, and by default it is "
        "the file's name"
    )
    seed: SeedNumber = Field(
        description="the seed of all random streams: any non-negative integer of up to 128 bits"
    )
    output: Annotated[Text, AfterValidator(_check_folder)] = Field(
        "results", description="the folder for results, relative to the working directory"
    )
    defaults: dict[str, Any] = Field(
        {},
        description="keys that apply to every experiment. An experiment's own key replaces the "
        "default, except that `params` and `variables` are merged one level deep",
    )
    experiments: dict[str, Any] = Field(min_length=1, description="the experiments, by name")
    figures: FigureSettings = Field(FigureSettings(), description="the appearance of the figures")


class StudySettings(PaperSettings, _StudyKeys):
    """These keys go at the top level of a study's YAML file."""

    @property
    def paper(self) -> PaperSettings:
        return PaperSettings.model_construct(
            plots=self.plots, tables=self.tables, numbers=self.numbers
        )
