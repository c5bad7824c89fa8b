"""Charts for the model `rng_test`: a table of verdicts, and a view of consecutive triples."""

from functools import partial

import numpy as np

from mcpipe.analysis.results import CaseView
from mcpipe.figures.context import Chart, Figures, Makers, PlotContext, pick_evenly, selection_note
from mcpipe.figures.sampling import histogram_fit
from mcpipe.figures.style import BLUE, dot_size
from mcpipe.figures.tables import draw_verdicts

_NORMAL = np.array([9, -6, 1]) / 118**0.5  # the unit normal of the planes of RANDU's triples
_ALONG = np.array([2, 3, 0]) / 13**0.5  # a unit vector within those planes


def rng_test_figures(context: PlotContext) -> Figures:
    makers: Makers = {
        "tests": partial(_verdicts, context),
        "planes": partial(_planes, context),
        "histogram": partial(histogram_fit, context),
    }
    return Figures(makers, ["histogram", "p_value"])


def _verdicts(context: PlotContext) -> Chart:
    cases = pick_evenly(context.cases, 60)
    figure = context.figure(1.6, 0.45 + 0.09 * len(cases), selection_note(cases, context.cases))
    verdicts, texts = [], []
    for case in cases:
        outcomes = [*case["test_verdict"], case.get("spectral_verdict", ""), ""]
        numbers = [_p_text(p) for p in case["test_p_value"]]
        numbers.append(f"{np.min(case.get('spectral_merit')):.2g}")
        verdicts.append([{"pass": 1, "fail": 0}.get(word, np.nan) for word in outcomes])
        row = [f"{w}\n{f}".strip() if w else "" for w, f in zip(outcomes, numbers, strict=False)]
        texts.append([*row, _period_text(case)])
    tests = [name.replace("_", " ") for name in context.dataset["test"].values]
    names = [context.case_name(case) for case in cases]
    draw_verdicts(
        figure.add_subplot(), np.array(verdicts), texts, names, [*tests, "spectral", "period"]
    )
    caption = (
        "The verdict of each test. Every batch gives a p-value, and the p shown tests whether "
        "these are uniform. The spectral test's number is its worst figure of merit in 2 to 6 "
        "dimensions, where 1 is the best possible."
    )
    return Chart(caption, figure)


def _p_text(p: float) -> str:
    if np.isnan(p):
        return ""
    return f"p = {p:.1g}" if p > 1e-30 else "p ≈ 0"


def _period_text(case: CaseView) -> str:
    period = case.get("period")
    if period == 0:
        return "unknown"
    if np.isnan(period):
        return "ample"
    if period < 1e5:
        return f"{period:.0f}"
    return f"{period:.2g}".replace("e+", "e").replace("e0", "e")


def _planes(context: PlotContext) -> Chart:
    cases = pick_evenly(context.cases, 11)
    has_modern = any(np.isnan(case.get("period")) for case in cases)
    figure, panels = context.panels(cases if has_modern else [*cases, cases[0]], tall=1.15)
    for i, (case, axes) in enumerate(panels):
        points = case["triples" if i < len(cases) else "good_triples"] - 0.5
        size = dot_size(np.isfinite(points[0]).sum())
        axes.plot(
            _NORMAL @ points, _ALONG @ points, "o", color=BLUE, ms=size / 2, mew=0, rasterized=True
        )
        axes.set(
            xlabel="across the planes", ylabel="along the planes", xticks=[], yticks=[], aspect=1
        )
        if i == len(cases):
            axes.set_title("sfc64, for comparison")
    caption = (
        "Triples (x, y, z) of consecutive random numbers, viewed edge-on to the planes 9x − 6y + "
        "z = integer. RANDU's triples all lie on these planes and appear as stripes. A good "
        "generator shows no pattern."
    )
    return Chart(caption, figure)
