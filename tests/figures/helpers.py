"""Reading the legend of a figure."""


def legend_of(figure):
    """The figure's only legend, whether it belongs to the figure or to one of its axes."""
    (legend,) = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    return legend


def legend_texts(figure):
    return [text.get_text().strip() for text in legend_of(figure).get_texts()]
