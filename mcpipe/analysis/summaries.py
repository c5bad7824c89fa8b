"""Computes a study's `summaries` for one case, such as quantiles, bias and coverage."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.statistics.batches import statistics_of
from mcpipe.statistics.by_bin import values_by_bin
from mcpipe.statistics.estimate import Estimate
from mcpipe.statistics.extras import summarised
from mcpipe.statistics.intervals import Interval
from mcpipe.statistics.measures import Measurer, Measures
from mcpipe.statistics.merge import Merged, Source
from mcpipe.statistics.tally import Tally, undeclared
from mcpipe.study.experiment import Case, Experiment
from mcpipe.study.summaries import SummarySettings


def measures_of(experiment: Experiment, case: Case, tallies: Mapping[str, Tally]) -> list[Measures]:
    """Return the statistics that `summaries` asks for, for each tally that this case has."""
    found = []
    for name, given in experiment.settings.summaries.items():
        if name not in tallies:
            continue
        with within("summaries", name):
            tally, interval, truth = summarised(name, tallies[name]), None, None
            if given.truth is not None:
                truth = _in_each_bin(given, "truth", case, tally)
            if fields := given.interval(name, case.numbers):
                interval = Interval.from_json(fields)
                _in_each_bin(given, "null", case, tally)
                _check_interval(interval, tallies)
            measures = Measures(
                name,
                sd=given.sd,
                quantiles=tuple(given.quantiles),
                shortfall=tuple(given.shortfall),
                histogram=given.histogram,
                truth=truth,
                interval=interval,
                level=given.level,
            )
            for suffix in measures.tallies(tallies[name]):
                if f"{name}_{suffix}" in tallies and not case.built_in:
                    raise StudyError(f"the model has a tally '{name}_{suffix}' already; rename it")
        found.append(measures)
    return found


def _in_each_bin(given: SummarySettings, key: str, case: Case, tally: Tally) -> np.ndarray:
    value = given.by_bin(key, case.numbers)
    if not isinstance(value, tuple):
        return np.full(tally.shape, value)
    with within(key):
        return values_by_bin(value, case.numbers, tally)


def _check_interval(interval: Interval, tallies: Mapping[str, Tally]) -> None:
    for name in interval.in_df:
        if name not in (*tallies, *undeclared(tallies)):
            hint = suggest(name, tallies)
            raise StudyError(
                f"unknown name {shown(name)}, which is neither a parameter nor a tally; {hint}",
                "df",
            )
    own = tallies[interval.tally]
    for name in {*interval.needs, interval.std_error} & tallies.keys():
        if tallies[name].axes and not replace(tallies[name], units=own.units).measures_like(own):
            raise StudyError(f"'{name}' must have the same methods and bins as '{interval.tally}'")


def computed_from_means(name: str, origin: str) -> str:
    """Return the message for a tally that `summaries` names, but that no history scores."""
    return (
        f"'{name}' has no score for each history, because {origin} computes it from the merged "
        "results. Name a tally that the model scores, or have the model compute this quantity in "
        "each history"
    )


def _check_scores(measures: Measures, known: Mapping[str, Estimate]) -> None:
    """Refuse a summary for which the batches hold too little about single histories."""
    interval = measures.interval
    for name in interval.needs if interval else [measures.name]:
        if name in known and known[name].needs:
            raise StudyError(computed_from_means(name, "the model"))
    if not measures.sd and measures.truth is None:
        return
    for name in (measures.name, interval.std_error if interval else ""):
        if name in known and "std" not in statistics_of(known[name].tally):
            raise StudyError(
                f"needs the spread of '{name}' over single histories, but only the mean of each "
                "batch is kept for it. That happens if the histories are not independent, as with "
                "stratified or quasi-random points or a quadrature rule, and if a program writes "
                f"no '{name}^2'. Remove `sd` and `truth`, or use independent histories"
            )


def measured_tallies(
    experiment: Experiment, case: Case, tallies: Mapping[str, Tally]
) -> dict[str, Tally]:
    """Return the tallies that `summaries` adds to a case with these tallies."""
    return {
        f"{measures.name}_{suffix}": tally
        for measures in measures_of(experiment, case, tallies)
        for suffix, tally in measures.tallies(tallies[measures.name]).items()
    }


def add_measures(experiment: Experiment, case: Case, merged: Merged, source: Source) -> None:
    """Add the summaries to a merged case, replacing a built-in model's tallies of those names."""
    known = dict(merged.estimates)
    for measures in measures_of(experiment, case, {k: e.tally for k, e in known.items()}):
        name = measures.name
        with within("summaries", name):
            _check_scores(measures, known)
            found = Measurer(measures, known, source)
        merged.estimates |= {f"{name}_{suffix}": e for suffix, e in found.estimates.items()}
        merged.auxiliary |= {f"{name}_{suffix}": e for suffix, e in found.auxiliary.items()}
        merged.added |= {f"{name}_{suffix}" for suffix in found.estimates}
