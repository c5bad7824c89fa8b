"""The trace plot of a tally whose batches are Markov chains."""

import math

import numpy as np
from matplotlib.axes import Axes

from mcpipe.analysis.results import CaseView, bins_of, names_with_role, tallies_in_rows
from mcpipe.analysis.rounding import brief, two_digits
from mcpipe.figures.context import Chart, PlotContext, pick_evenly, split_panel
from mcpipe.figures.style import COLOURS, literal

_MOST_PANELS = 6
_Panel = tuple[CaseView, tuple[int, ...], str]  # a case, and the index and name of a bin


def traced_tallies(context: PlotContext) -> list[str]:
    """The tallies that have stored traces, with the doubtful ones first."""
    auxiliary = names_with_role(context.dataset, "exhibit")
    names = [name for name in tallies_in_rows(context.dataset) if f"{name}_trace" in auxiliary]
    return sorted(names, key=lambda name: not any(_doubt(name, p) for p in _panels(context, name)))


def _panels(context: PlotContext, tally: str) -> list[_Panel]:
    cases = context.having(f"{tally}_trace")
    return [(case, *each) for case in cases for each in bins_of(context.dataset, case, tally)]


def _doubt(tally: str, panel: _Panel) -> str:
    """The code of the finding that makes this panel's value doubtful, or '' if none does."""
    case, index, _ = panel
    return str(np.asarray(case[f"{tally}_verdict_code"])[index])


def trace_plot(context: PlotContext, tally: str) -> Chart:
    every = _panels(context, tally)
    shown = every
    if len(every) > _MOST_PANELS:  # too many to show, so prefer the doubtful ones
        shown = pick_evenly([panel for panel in every if _doubt(tally, panel)], _MOST_PANELS)
        shown += pick_evenly([p for p in every if not _doubt(tally, p)], _MOST_PANELS - len(shown))
        shown.sort(key=every.index)
    columns = 1 if len(shown) < 4 else 2
    rows = math.ceil(len(shown) / columns)
    note = f"{len(shown)} of {len(every)} traces" if len(shown) < len(every) else ""
    figure = context.figure(0.6 + 0.65 * columns, 0.25 + 0.5 * rows, note)
    for i, panel in enumerate(shown):
        _draw(figure.add_subplot(rows, columns, i + 1), context, tally, panel)
    caption = (
        f"Traces of {tally} after the burn-in, with the distribution in each chain beside them. "
        "Each colour is one chain, and the chains shown span the range of the chains' means. "
        "Chains that mix well overlap, and cross each other's range many times."
    )
    return Chart(caption, figure)


def _draw(axes: Axes, context: PlotContext, tally: str, panel: _Panel) -> None:
    case, index, name = panel
    traces = case[f"{tally}_trace"][:, *index]
    traces = traces[np.isfinite(traces[:, 0])][:, np.isfinite(traces[0])]  # without the padding
    rows = np.linspace(1, case.weights(tally).mean(), traces.shape[1])
    side, edges = split_panel(axes, beside=True), np.histogram_bin_edges(traces, 24)
    for trace, colour in zip(traces, COLOURS, strict=False):
        axes.plot(rows, trace, color=colour, lw=0.7, alpha=0.8)
        shares = np.histogram(trace, edges)[0] / len(trace)
        side.stairs(shares, edges, orientation="horizontal", color=colour, lw=1)
    r_hat, bulk, tail = (
        float(np.asarray(case[f"{tally}_{suffix}"])[index])
        for suffix in ("r_hat", "ess_bulk", "ess_tail")
    )
    whose = ", ".join(filter(None, [context.case_name(case), literal(name) if index else ""]))
    numbers = (
        f"R-hat {brief(r_hat, '.2f')}, bulk ESS {two_digits(bulk)}, tail ESS {two_digits(tail)}"
    )
    doubt = f"doubtful: {_doubt(tally, panel)}" if _doubt(tally, panel) else "trusted"
    axes.set_title(
        f"{whose} ({doubt})\n{numbers}" if whose else f"{numbers} ({doubt})", size="small"
    )
    axes.set(xlabel="row", ylabel=context.label(tally), xlim=(0, rows[-1]))
    axes.locator_params(axis="x", nbins=5)
    side.set(xlabel="share of rows")
    side.locator_params(axis="x", nbins=2)
