"""One of an experiment's figures, as an object."""

from functools import partial
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import validate
from mcpipe.figures import style
from mcpipe.figures.draw import choose_charts
from mcpipe.figures.sheet import Sheet
from mcpipe.notebook.results import Results, dataset_of
from mcpipe.study.schema import FigureSettings


def plot(
    results: Results,
    kind: str = "convergence",
    experiment: str | None = None,
    *,
    tally: str | None = None,
    title: str | None = None,
    labels: dict[str, str] | None = None,
    normal_curve: str | list[str] | None = None,
    **settings: Any,
) -> Figure:
    """The figure that a run saves under the name `kind`, such as "sweep", "fom" or "zip".

    `tally` picks another than the leading one. `settings` are `style`, `size` and `dpi`.
    """
    dataset = dataset_of(results, experiment)
    if tally is not None and tally not in dataset:
        raise StudyError(f"no tally is named {shown(tally)}; {suggest(tally, map(str, dataset))}")
    words = {"title": title, "labels": labels, "tallies": tally, "normal_curve": normal_curve}
    chosen = validate(FigureSettings, settings | {"experiments": {dataset.attrs["title"]: words}})
    with mpl.rc_context(style.parameters(chosen)):
        sheet = Sheet(dataset, chosen)
        makers = choose_charts(sheet)
        names = [name for name in makers if name.startswith(f"{kind}_")] if not tally else []
        names = [f"{kind}_{tally}", *([kind] if tally in (None, sheet.leader) else []), *names]
        if not (name := next((name for name in names if name in makers), None)):
            wanted = f"{kind}_{tally}" if tally else kind
            raise StudyError(f"there is no figure {shown(wanted)}; {suggest(wanted, makers)}")
        figure = makers[name]().figure
        figure.draw_without_rendering()  # ticks take their style when they are first drawn
    # Without pyplot, a notebook has no other way to show it.
    figure._repr_png_ = partial(_png, figure, chosen)  # type: ignore[attr-defined]
    return figure


def _png(figure: Figure, settings: FigureSettings) -> bytes:
    with mpl.rc_context(style.parameters(settings)):
        return style.render(figure, "png", min(settings.dpi, 100))
