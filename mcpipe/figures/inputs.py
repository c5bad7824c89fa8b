"""The chart of a tally's batch means against the `uncertain` inputs that each batch drew."""

import numpy as np

from mcpipe.figures.context import Chart, PlotContext, Series, pick_evenly, selection_note

_MOST_INPUTS = 6
_MOST_CASES = 4


def inputs_chart(context: PlotContext, tally: str) -> Chart:
    axis, _ = context.axes("input_draws")
    names, cases = (
        context.dataset[axis].values.tolist(),
        pick_evenly(context.having(tally), _MOST_CASES),
    )
    shares = cases[0].get(f"{tally}_input_share", np.zeros(len(names)))
    shown = sorted(np.argsort(-np.nan_to_num(shares), kind="stable")[:_MOST_INPUTS])
    columns = min(len(shown), 3)
    rows = -(-len(shown) // columns)
    note = selection_note(cases, context.having(tally))
    figure = context.figure(max(0.2 + 0.42 * columns, 1), 0.3 + 0.6 * rows, note)
    series = Series([context.case_name(case) for case in cases])
    for place, k in enumerate(shown, start=1):
        axes = figure.add_subplot(rows, columns, place)
        for i, case in enumerate(cases):
            drawn = case["input_draws"][k][: case.batches]
            scored = case.weights(tally)[: len(drawn)] > 0
            x, y = drawn[scored], case[f"{tally}_batch_mean"][: len(drawn)][scored]
            look = {"marker": series.marker(i), "color": series.colour(i), "alpha": 0.6, "lw": 0}
            axes.scatter(x, y, s=np.clip(3000 / len(drawn), 4, 20), rasterized=True, **look)
        error = np.ravel(cases[0].get(f"{tally}_input_share_std_error"))[k : k + 1]
        if len(cases) == 1 and error.sum() > 0:
            title = f"{100 * shares[k]:.0f} ± {100 * error[0]:.0f}% of the variance"
            axes.set_title(title, size="medium")
        axes.set_xlabel(context.label_of_name(names[k]))
        axes.locator_params(axis="x", nbins=5)
        if place % columns == 1 % columns:
            axes.set_ylabel(context.label(tally))
    series.add_legend(axes)
    caption = (
        f"The batch means of {tally} against the uncertain inputs that each batch drew. The "
        "scatter about the trend comes from Monte Carlo noise and from any other uncertain inputs."
    )
    return Chart(caption, figure)
