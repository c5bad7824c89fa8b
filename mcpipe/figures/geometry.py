"""Sections through a transport geometry, with particle tracks or with the importance map."""

import json
from collections import Counter
from typing import Any

import matplotlib as mpl
import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcpipe.analysis.results import CaseView
from mcpipe.fields import validate
from mcpipe.figures.context import Chart, PlotContext, legend, pick_evenly, selection_note
from mcpipe.figures.style import BLUE, COLOURS, GREEN, GREY, RAMP, RED, literal
from mcpipe.transport.geometry.bodies import VOID, Body
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.geometry.slices import Sections, Slice, choose_slices
from mcpipe.transport.kernel.records import KINDS, PHOTON

# Paul Tol's pale and light schemes, which stay distinct in any kind of colour blindness.
_FILLS = (
    *("#BBCCEE", "#EEEEBB", "#CCDDAA", "#FFCCCC", "#44BB99", "#EE8866", "#AAAA00", "#77AADD"),
    *("#DDDDDD", "#EEDD88", "#FFAABB", "#99DDFF", "#BBCC33", "#CCEEFF"),
)
_MARKERS = {"source": ("*", 9), "point detector": ("P", 6)}
_BY_COLLISION = {"uncollided": BLUE, "scattered or secondary": RED}
_BY_PARTICLE = dict(zip(KINDS, (GREEN, RED, BLUE, COLOURS[3], "black", COLOURS[4]), strict=True))
_PANELS = 6
_SEGMENTS_ON_DETAIL = 300  # more track segments would hide a section with many cells


def geometry_chart(context: PlotContext) -> Chart:
    """Draw the whole geometry of a selection of cases, and close-ups of the first case."""
    close_ups = _sections(context.cases[0]).slices[1:]
    distinct = _distinct(context.cases)
    cases = pick_evenly(distinct, _PANELS - len(close_ups))
    sections = {case: _sections(case) for case in cases}
    views = [(case, sections[case].slices[0]) for case in cases]
    views[1:1] = [(cases[0], view) for view in close_ups]
    note = selection_note(cases, distinct)
    figure, panels = context.panels([case for case, _ in views], tall=1.25, note=note)
    colours, shown = _colours([(sections[case], view) for case, view in views]), set[str]()
    kinds = {kind for case in cases for kind in _kinds(case["geometry_tracks"]).tolist()}
    by_particle = bool(kinds - {PHOTON})
    for (case, axes), (_, view) in zip(panels, views, strict=True):
        _draw_slice(axes, sections[case], view, colours)
        shown |= _draw_marks(axes, case, view)
        if not view.about:
            _draw_tracks(axes, case["geometry_tracks"], view, by_particle)
        name = axes.get_title() if len(distinct) > 1 else ""
        axes.set_title(f"{name}\n{_place(view)}".strip(), size=axes.title.get_fontsize())
    handles: list[Any] = [
        Patch(label=literal(name), ec=GREY, fc=colour)
        for name, colour in list(colours.items())[: len(_FILLS)]
    ]
    if (more := len(colours) - len(_FILLS)) > 0:
        handles.append(Patch(label=f"and {more} more", fc="none"))
    lines = {KINDS[kind]: _BY_PARTICLE[KINDS[kind]] for kind in sorted(kinds)}
    handles += [
        Line2D([], [], color=colour, lw=1, label=name)
        for name, colour in (lines if by_particle else _BY_COLLISION).items()
    ]
    handles += [
        Line2D([], [], color="black", marker=marker, ms=size, ls="", label=name)
        for name, (marker, size) in _MARKERS.items()
        if name in shown
    ]
    legend(figure, handles)
    caption = (
        "A section of the geometry through the source, with the tracks of some histories "
        "projected onto it."
    )
    if len(distinct) < len(context.cases):
        caption += " Cases that share a geometry are shown once, with the tracks of the first."
    if close_ups:
        caption += " The further sections show parts that the first one misses or leaves too small."
    caption += " Void is white."
    if any((view.scales != 1).any() for _, view in views):
        caption += " Denser voxels are darker."
    return Chart(caption, figure)


def importance_chart(context: PlotContext) -> Chart:
    """Draw the importance map of the weight windows, on the section through the source."""
    having = context.having("importance_map")
    cases = pick_evenly(having, _PANELS)
    figure, panels = context.panels(cases, tall=1.25, note=selection_note(cases, having))
    decades = np.array([case["importance_map"] for case in cases])
    colouring = mpl.colors.LogNorm(10 ** decades.min(), 10 ** (decades.max() + 0.01))
    for (case, axes), own in zip(panels, decades, strict=True):
        sections = _sections(case)
        view = sections.slices[0]
        placed: dict[str, Any] = {"origin": "lower", "extent": view.extent}
        image = axes.imshow(10**own, RAMP, colouring, interpolation="bilinear", **placed)
        outlines = np.zeros((*view.cells.shape, 4))
        outlines[..., 3] = scipy.ndimage.binary_dilation(_edges(sections, view))
        outlines[view.cells < 0] = 1  # white, outside the world
        axes.imshow(outlines, **placed)
        _label_axes(axes, view)
        _draw_marks(axes, case, view)
        axes.set_title(
            f"{axes.get_title()}\n{_place(view)}".strip(), size=axes.title.get_fontsize()
        )
    figure.colorbar(image, ax=[axes for _, axes in panels], label="importance", shrink=0.8)
    caption = (
        "The importance function for the source's most penetrating particles, with the outlines "
        "of the bodies. The star marks the source. Weight windows split a source particle into "
        "about this many copies by the time it reaches each point. The importance should rise "
        "along every path to the tallies."
    )
    return Chart(caption, figure)


def _place(view: Slice) -> str:
    place = f"{'xyz'[view.plane[2]]} = {round(view.at, 9) + 0:.4g} cm"
    return ", ".join(filter(None, [literal(view.about[:36]), place]))


def _distinct(cases: list[CaseView]) -> list[CaseView]:
    """One case for each distinct combination of geometry and source positions."""
    first: dict[tuple[str, str], CaseView] = {}
    for case in cases:
        key = str(case.get("geometry_slices", case.label)), str(case.get("geometry_marks", ""))
        first.setdefault(key, case)
    return list(first.values())


def _sections(case: CaseView) -> Sections:
    if "geometry_slices" in case:
        return Sections.unpack(str(case["geometry_slices"]))
    # Merged files from before 0.4 hold only the bodies, all of which were plain.
    bodies = []
    for row, material in zip(case["geometry_bodies"], case["geometry_materials"], strict=True):
        if np.isfinite(radius := row[-1]):
            low, high, centre, curved = row[:-1].reshape(4, 3)
            ends = {k: [a, b] for k, a, b in zip("xyz", low - centre, high - centre, strict=True)}
            body: Any = {k: v for k, v in ends.items() if not (radius and np.isinf(v).all())}
            body["shape"] = {0: "box", 2: "cylinder", 3: "sphere"}[int(curved.sum())]
            body |= {"axis": "xyz"[int(np.argmin(curved))] if curved.sum() == 2 else None}
            body |= {"name": "body", "material": material, "center": centre}
            bodies.append(validate(Body, body | {"radius": radius or None}))
    names = [str(body.material) for body in bodies if str(body.material).lower() != VOID]
    tracks = case["geometry_tracks"]
    return choose_slices(Geometry(bodies, dict.fromkeys(names, 1)), case["geometry_source"], tracks)


def _colours(views: list[tuple[Sections, Slice]]) -> dict[str, Any]:
    """Give each material a colour. Those with the largest areas get the palest ones."""
    areas: Counter[str] = Counter()
    for sections, view in views:
        for cell, count in zip(*np.unique(view.cells, return_counts=True), strict=True):
            areas[sections.materials[cell] if cell >= 0 else VOID] += count
    names = [name for name, _ in areas.most_common() if name != VOID]
    others = mpl.colormaps["turbo"](np.linspace(0.1, 0.9, len(names)))[:, :3] / 2 + 0.5
    return dict(zip(names, [*_FILLS, *others], strict=False))


def _draw_slice(axes: Axes, sections: Sections, view: Slice, colours: dict[str, Any]) -> None:
    fills = [mpl.colors.to_rgb(colours.get(name, "white")) for name in [*sections.materials, VOID]]
    image, scales = np.array(fills)[view.cells], view.scales.astype(float)[..., None]
    image = np.where(scales < 1, 1 - (1 - image) * scales, image / np.clip(scales, 1, 3) ** 0.6)
    edges = _edges(sections, view)
    image[edges] *= 0.35 if edges.mean() < 0.04 else 0.8  # many outlines would hide the colours
    axes.imshow(image, origin="lower", extent=view.extent)
    _label_axes(axes, view)


def _edges(sections: Sections, view: Slice) -> np.ndarray:
    """A mask of the pixels at which one body meets another."""
    bodies = np.append(sections.bodies, -1)[view.cells]
    edges = np.diff(bodies, axis=0, append=bodies[-1:]) != 0
    return np.asarray(edges | (np.diff(bodies, axis=1, append=bodies[:, -1:]) != 0))


def _label_axes(axes: Axes, view: Slice) -> None:
    across, up, _ = view.plane
    axes.set(xlabel=f"{'xyz'[across]} (cm)", ylabel=f"{'xyz'[up]} (cm)", autoscale_on=False)
    axes.grid(False)


def _kinds(tracks: np.ndarray) -> np.ndarray:
    """The particle type of each track segment. Files from before 0.5 lack it, and give 0."""
    tracks = tracks[np.isfinite(tracks[:, 0])]
    return tracks[:, 7:].sum(axis=1).astype(int)


def _draw_tracks(axes: Axes, tracks: np.ndarray, view: Slice, by_particle: bool) -> None:
    across, up, _ = view.plane
    tracks = tracks[np.isfinite(tracks[:, 0])]
    lines = tracks[:, [across, up, 3 + across, 3 + up]].reshape(-1, 2, 2)
    if by_particle:  # photons are faint and beneath, since they are many and long
        for kind, colour in enumerate(_BY_PARTICLE.values()):
            own = lines[_kinds(tracks) == kind]
            width, alpha = (0.4, 0.35) if kind == PHOTON else (0.8, 1)
            axes.add_collection(LineCollection(list(own), color=colour, lw=width, alpha=alpha))
        return
    shown = slice(_SEGMENTS_ON_DETAIL if len(np.unique(view.cells)) > 7 else None)
    colours = np.where(tracks[shown, 6] > 0, RED, BLUE).tolist()
    axes.add_collection(LineCollection(list(lines[shown]), colors=colours, lw=0.6, alpha=0.8))


def _draw_marks(axes: Axes, case: CaseView, view: Slice) -> set[str]:
    """Mark the sources and point detectors, and return which of the two the case has.

    A close-up shows only those that lie in its plane.
    """
    across, up, normal = view.plane
    marks = {"source": [case["geometry_source"]]}
    marks |= json.loads(str(case.get("geometry_marks", "{}")))
    for name, (marker, size) in _MARKERS.items():
        for point in marks.get(name, ()):
            if not view.about or point[normal] == view.at:
                axes.plot(point[across], point[up], marker, color="black", ms=size)
    return {name for name, points in marks.items() if points}
