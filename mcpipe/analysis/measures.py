"""A study's `summaries`, for one case."""

from collections.abc import Mapping

from mcpipe.errors import StudyError, within
from mcpipe.statistics.extras import Interval
from mcpipe.statistics.measures import Measurer, Measures
from mcpipe.statistics.merge import Merged, Source
from mcpipe.statistics.tally import Tally
from mcpipe.study.experiment import Case, Experiment


def measures_of(experiment: Experiment, case: Case, tallies: Mapping[str, Tally]) -> list[Measures]:
    """For those of the summarised tallies that this case has."""
    found = []
    for name, given in experiment.settings.summaries.items():
        if name not in tallies:
            continue
        with within("summaries", name):
            for scalar in filter(None, (name, given.std_error)):
                if scalar in tallies and tallies[scalar].axes:
                    raise StudyError(
                        f"'{scalar}' is an array; return each part as a tally of its own"
                    )
            interval = given.interval(name, case.numbers)
            measures = Measures(
                name,
                sd=given.sd,
                quantiles=tuple(given.quantiles),
                shortfall=tuple(given.shortfall),
                histogram=given.histogram,
                truth=None if given.truth is None else given.number("truth", case.numbers),
                interval=Interval(**interval) if interval else None,
                level=given.level,
            )
            for suffix in measures.tallies(tallies[name]):
                if f"{name}_{suffix}" in tallies and not case.built_in:
                    raise StudyError(f"the model has a tally '{name}_{suffix}' already; rename it")
        found.append(measures)
    return found


def measured_tallies(
    experiment: Experiment, case: Case, tallies: Mapping[str, Tally]
) -> dict[str, Tally]:
    return {
        f"{measures.name}_{suffix}": tally
        for measures in measures_of(experiment, case, tallies)
        for suffix, tally in measures.tallies(tallies[measures.name]).items()
    }


def add_measures(experiment: Experiment, case: Case, merged: Merged, source: Source) -> None:
    """They take the place of a built-in model's tallies of the same names."""
    known = dict(merged.estimates)
    for measures in measures_of(experiment, case, {k: e.tally for k, e in known.items()}):
        name = measures.name
        with within("summaries", name):
            if known[name].needs:
                raise StudyError("is a function of other tallies, with no score for each history")
            found = Measurer(measures, known, source)
        merged.estimates |= {f"{name}_{suffix}": e for suffix, e in found.estimates.items()}
        merged.exhibits |= {f"{name}_{suffix}": e for suffix, e in found.exhibits.items()}
        merged.added |= {f"{name}_{suffix}" for suffix in found.estimates}
