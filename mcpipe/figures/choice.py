"""Choosing the charts that an experiment gets, their names, and their order in the report."""

import re
from collections.abc import Callable, Collection, Iterator
from functools import partial

import xarray as xr

from mcpipe.analysis.results import (
    given_settings,
    key_of,
    names_with_role,
    parts_of,
    scalar_tallies,
    shown_first,
)
from mcpipe.figures import convergence
from mcpipe.figures.answers import fit_chart, solution_chart
from mcpipe.figures.context import Chart, Makers, PlotContext
from mcpipe.figures.diagnostics import diagnostics_chart
from mcpipe.figures.error import error_chart
from mcpipe.figures.estimators import cdf_chart, zip_plot
from mcpipe.figures.fans import fan_chart
from mcpipe.figures.figure_of_merit import figure_of_merit_chart
from mcpipe.figures.inputs import inputs_chart
from mcpipe.figures.nested_loop import FEWEST_FACTORS, factors_of, nested_loop
from mcpipe.figures.of_models import figures_of_model
from mcpipe.figures.sweeps import across_sweep, array_chart
from mcpipe.figures.traces import trace_plot, traced_tallies

_MOST_TALLIES = 12  # scalars, and as many arrays; tallies that the study lists are extra
_MOST_TRACES = 4  # trace plots; again, tallies that the study lists are extra
_PERFORMANCE = ("bias", "rmse", "coverage", "power")  # the measures that get a nested-loop plot


def choose_charts(context: PlotContext) -> Makers:
    """Return a function to draw each chart, by its file name, in the order of the report."""
    makers: Makers = {}
    taken = set[str]()
    for wanted, make in _candidates(context):
        name = re.sub(r"[^\w.+-]+", "_", wanted)
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        makers[name] = make
    return makers


def _candidates(context: PlotContext) -> Iterator[tuple[str, Callable[[], Chart]]]:
    """Yield each chart's name and function. Fits and solutions lead, as the main results."""
    parts = [
        PlotContext(xr.Dataset(p.variables, attrs=p.attrs), context.settings)
        for p in parts_of(context.dataset)
        if "contrast" in p.attrs
    ]
    yield from _answer_charts(context, parts)
    if context.cases:  # there are none if only the cases that `solve` chose were run
        yield from _charts_of_cases(context)
    yield from _contrast_charts(parts)


def _answer_charts(
    context: PlotContext, parts: list[PlotContext]
) -> Iterator[tuple[str, Callable[[], Chart]]]:
    given = given_settings(context.dataset) if parts else {}
    for part in parts:
        key, name = key_of(part.dataset)
        if key == "solve":
            yield f"solve_{name}", partial(solution_chart, part, name, given[key][name])
        elif key == "fits" and f"{name}_points_x" in part.dataset:
            yield f"fit_{name}", partial(fit_chart, part, name, given[key][name])


def _charts_of_cases(context: PlotContext) -> Iterator[tuple[str, Callable[[], Chart]]]:
    """Yield the charts of the tallies themselves, as opposed to those of contrasts and fits.

    The leading scalar tally gets every kind of chart. The others get a running mean and a sweep.
    """
    dataset = context.dataset
    models_own, replaced = figures_of_model(context)
    yield from models_own.items()
    tallies = [
        n for n in names_with_role(dataset, "tally") if context.having(n) and n not in replaced
    ]
    summarised = given_settings(dataset).get("summaries", {})
    with_cdf = [n for n in summarised if f"{n}_cdf" in tallies and _is_scalar_in_series(context, n)]
    fans = [n for n in summarised if f"{n}_quantile" in tallies and _is_curve_in_series(context, n)]
    tallies = [n for n in tallies if n not in (f"{name}_quantile" for name in fans)]
    tallies = [n for n in tallies if not _needs_no_chart(context, n, replaced)]
    tallies = [
        name for name in tallies if name.removesuffix("_cdf") not in with_cdf or name in with_cdf
    ]
    shown = [name for name in shown_first(dataset) if name in tallies]
    chosen = [name for name in context.captions.tallies or () if name in tallies] or shown[:1]
    tallies = list(dict.fromkeys(shown + tallies))
    scalars = [name for name in tallies if name in scalar_tallies(dataset)]
    arrays = [name for name in tallies if name not in scalars]
    arrays = list(
        dict.fromkeys([name for name in chosen if name in arrays] + arrays[:_MOST_TALLIES])
    )
    scalars.sort(
        key=lambda name: (
            name not in shown,
            f"{name}_reference" not in dataset and name not in shown,
        )
    )
    in_full = [name for name in chosen if name in scalars] or scalars[:1]
    context.leading_tally = in_full[0] if in_full else None
    for name in fans:
        yield f"fan_{name}", partial(fan_chart, context.by_series(name), name)
    measures = [f"{name}_{kind}" for name in summarised for kind in _PERFORMANCE]
    yield from _nested_loops(context, shown or [n for n in measures if n in tallies] or tallies[:1])
    for name in summarised:
        axes = context.axes(name) if f"{name}_intervals" in dataset else None
        if axes is not None and len(axes) < 2 and all(axis in dataset for axis in axes):
            yield f"zip_{name}", partial(zip_plot, context.split(*axes) if axes else context, name)
    for name in dict.fromkeys([*in_full, *(name for name in shown if name in scalars)]):
        if f"{name}_input_sd" in dataset and "input_draws" in dataset:
            yield f"inputs_{name}", partial(inputs_chart, context, name)
    for name in shown:  # the sweep of a tally under `show` is a main result, so it comes early
        if name in scalars and name != context.leading_tally and len(context.having(name)) > 1:
            yield f"sweep_{name}", partial(across_sweep, context, name)
    traced = traced_tallies(context)
    for name in dict.fromkeys([*(n for n in chosen if n in traced), *traced[:_MOST_TRACES]]):
        yield f"trace_{name}", partial(trace_plot, context, name)
    leading = _scalar_charts(context, in_full[0], in_full=True) if in_full else {}
    profiles = {f"tally_{tally}": _array_maker(context, tally) for tally in arrays}
    if leading and not any(case.cpu_seconds for case in context.cases):
        # Imported runs have no CPU time, so their figure of merit is empty and goes last.
        empty = leading.pop("fom")
        yield from (profiles | leading | {"fom": empty}).items()
    else:
        yield from (leading | profiles).items()
    for name in with_cdf:
        yield f"cdf_{name}", partial(cdf_chart, context.by_series(name), name)
    for tally in list(dict.fromkeys(in_full + scalars[:_MOST_TALLIES]))[1:]:
        for name, make in _scalar_charts(context, tally, tally in in_full).items():
            if name != "sweep" or tally not in shown:
                yield f"{name}_{tally}", make


def _is_scalar_in_series(context: PlotContext, tally: str) -> bool:
    return not context.by_series(tally).axes(tally)


def _is_curve_in_series(context: PlotContext, tally: str) -> bool:
    return len(context.by_series(tally).axes(tally)) == 1


def _needs_no_chart(context: PlotContext, tally: str, replaced: Collection[str]) -> bool:
    """Whether a measure that `uncertain` adds (`_input_sd`, `_input_share`) needs no chart.

    It needs none if the model's own charts replace its tally. A share also needs none if it belongs
    to an array, or if there is only one input, whose share is always 1.
    """
    subject, _, measure = tally.rpartition("_input_")
    if "input_draws" not in context.dataset or measure not in ("sd", "share"):
        return False
    axes = context.axes(tally)
    return subject in replaced or (
        measure == "share" and (len(axes) > 1 or context.dataset.sizes[axes[0]] == 1)
    )


def _nested_loops(
    context: PlotContext, tallies: list[str]
) -> Iterator[tuple[str, Callable[[], Chart]]]:
    for name in tallies:
        series = context.by_series(name)
        if not series.axes(name) and len(factors_of(context.having(name))) >= FEWEST_FACTORS:
            yield f"nested_{name}", partial(nested_loop, series, name)


def _array_maker(context: PlotContext, tally: str) -> Callable[[], Chart]:
    """Choose an array tally's chart. Methods or labels get a line each, across the sweep."""
    series = context.by_series(tally)
    if series.split_by and not series.axes(tally) and len(context.having(tally)) > 1:
        return partial(across_sweep, series, tally)
    return partial(array_chart, context, tally)


def _contrast_charts(parts: list[PlotContext]) -> Iterator[tuple[str, Callable[[], Chart]]]:
    """Yield the charts of contrasts, fitted parameters and solutions.

    The last two get no running mean, because they are computed from all the batches at once.
    """
    for part in parts:
        if not part.having(name := part.dataset.attrs["contrast"]):
            continue
        yield from _nested_loops(part, [name])
        if name not in scalar_tallies(part.dataset):
            yield f"tally_{name}", _array_maker(part, name)
            continue
        for kind, make in _scalar_charts(part, name, in_full=False).items():
            if kind != "convergence" or key_of(part.dataset)[0] == "contrasts":
                yield f"{kind}_{name}", make


def _scalar_charts(context: PlotContext, tally: str, in_full: bool) -> Makers:
    kinds = {"convergence": convergence.running_mean}
    if in_full:
        kinds["fom"] = figure_of_merit_chart
    if len(context.having(tally)) > 1:
        kinds["sweep"] = across_sweep
    if in_full:
        kinds["error"] = error_chart
        kinds["batch_means"] = convergence.batch_means
    if in_full and context.with_error(tally):
        kinds["diagnostics"] = diagnostics_chart
    return {name: partial(draw, context, tally) for name, draw in kinds.items()}
