"""Finds the cases for which earlier releases had wrong physics or wrong bins."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from mcpipe.distributions.base import Distribution
from mcpipe.errors import StudyError
from mcpipe.statistics.binning import Bins
from mcpipe.study.corrections.subject import Subject

if TYPE_CHECKING:
    from mcpipe.transport.geometry.layout import Geometry
    from mcpipe.transport.scoring.tally import Binning, TransportTally

# By atomic number, the range in keV where the total cross section was wrong by over 0.2%.
_WRONG_RANGES = {
    14: (1.8, 3.6), 17: (2.8, 4.5), 22: (4.9, 5.9), 24: (5.9, 7.8), 42: (20, 29.2),
    50: (29.2, 37.5), 69: (59.3, 76), 78: (78.3, 117), 86: (98.4, 142),
}  # fmt: skip
_MAY_REPEAT = re.compile(r"\b(round|floor|ceil|sign|clip|where|min|max)\b|[<>=%:]|//")


def _sources(case: Subject) -> list[Any]:
    from mcpipe.transport.source_spec import each_source

    return [source for _, source in each_source(case.spec.source) if source.weight]


def meets_a_wrong_cross_section(case: Subject) -> bool:
    """Whether the source emits in or just above an affected range, or a spectrum is tallied there.

    Particles from far higher energies reach the range too, but they are then absorbed nearby with
    either cross section.
    """
    if case.model != "transport" or case.spec.groups is not None or case.spec.neutrons:
        return False
    shares = [material.composition.shares for material in case.spec.materials.values()]
    ranges = [
        np.array(_WRONG_RANGES[z]) / 1000
        for z in _WRONG_RANGES
        if any(s.get(z, 0) > 0.01 for s in shares)
    ]
    if not ranges:
        return False
    spectra = [source.energy_distribution for source in _sources(case)]
    tallied = [t.energy_bins for t in case.spec.tallies.values() if t.energy_bins]
    edges = [bins.make() for bins in tallied if bins.edges or None not in (bins.start, bins.to)]
    for low, high in ranges:
        if all(each.cdf(np.array([low]))[0] == 1 for each in spectra):
            continue
        if any(np.diff(each.cdf(np.array([low, 5 * high])))[0] > 1e-3 for each in spectra):
            return True
        if any(((low < each) & (each < 2 * high)).any() for each in edges):
            return True
    return False


def _meshes(
    case: Subject, scores: tuple[str, ...] | None
) -> Iterator[tuple["TransportTally", "Geometry"]]:
    """Yield the mesh tallies that have one of these scores, or all of them if `scores` is None."""
    if case.model not in ("transport", "criticality") or case.spec.neutrons:
        return
    params = case.spec
    on_mesh = {name: tally for name, tally in params.tallies.items() if tally.mesh}
    wanted = {name: tally for name, tally in on_mesh.items() if not scores or tally.score in scores}
    if not wanted:
        return
    from mcpipe.transport.scoring.tally import TransportTally

    try:
        geometry = params.laid_out()
        for name, tally in wanted.items():
            yield TransportTally(name, tally, geometry, params.groups, top_energy=0.0), geometry
    except StudyError:  # building the model reports this error later, with its place in the study
        return


def has_dose_in_mixed_cells(case: Subject) -> bool:
    masses = (tally.masses for tally, _ in _meshes(case, ("dose", "kerma")))
    return any(each and each.mixed and each.even_along_lacking for each in masses)


def _too_high(bins: Bins | None, low: float | None = None, high: float | None = None) -> np.ndarray:
    """Return the edges that earlier releases placed a rounding error above their decimal values."""
    if bins is None:
        return np.zeros(0)
    try:
        edges = bins.make(low, high)
    except StudyError:  # its ends come from a pilot run
        return np.zeros(0)
    return edges[bins.computed(low, high) > edges]


def _draws_one_of(distribution: Distribution | None, values: np.ndarray) -> bool:
    """Whether a discrete distribution gives any of these values a positive probability."""
    if distribution is None or distribution.continuous or not len(values):
        return False
    return bool((distribution.cdf(values) > distribution.mid_cdf(values) + 1e-12).any())


def has_values_on_edges(case: Subject) -> bool:
    spec = case.spec
    match case.model:
        case "transport" | "criticality" if not spec.neutrons:
            return _has_lines_on_edges(case) or _has_rays_on_edges(case)
        case "sample" if spec.bins:
            from mcpipe.models.sample import histogram_edges

            shown = spec.distribution.marginal(spec.component)
            if shown.continuous:
                return False
            return _draws_one_of(
                shown, _too_high(spec.bins, *histogram_edges(shown, spec.bins)[[0, -1]])
            )
        case "propagate":  # only an output that repeats values can lie on an edge
            discrete = not all(each.continuous for each in spec.inputs.values())
            formulas = map(str, case.params["outputs"].values())
            may_repeat = discrete or any(map(_MAY_REPEAT.search, formulas))
            return may_repeat and any(len(_too_high(b)) for b in case.settings_of_type(Bins))
        case "events":
            return _has_fixed_events_on_edges(case)
        case "rng_test":  # only such a modulus gives numbers that are exact decimals
            return (case.generator.get("m") or 1) % 5 == 0
    return False


def _has_lines_on_edges(case: Subject) -> bool:
    """Whether a source has a discrete energy on an affected bin edge, or on a threshold."""
    for tally in case.spec.tallies.values():
        limits = _too_high(tally.energy_bins)
        if tally.threshold and not (tally.noise or tally.resolution):
            limits = np.append(limits, tally.threshold)
        if any(_draws_one_of(source.energy_distribution, limits) for source in _sources(case)):
            return True
    return False


def _has_rays_on_edges(case: Subject) -> bool:
    """Whether a beam lies on an edge of a mesh or of angle bins, or a surface on a mesh edge."""
    from mcpipe.transport.kernel import records as r
    from mcpipe.transport.vectors import unit

    beams = [source for source in _sources(case) if source.law == r.UNCHANGED]
    for tally in case.spec.tallies.values():
        for beam in beams if tally.angle_bins else ():
            cosine = np.clip(unit(beam.direction) @ unit(tally.axis), -1, 1)
            edges = tally.angle_bins.computed(-1, 1)
            if ((cosine < edges) & (edges < cosine + 1e-12)).any():
                return True
    pencils = [beam for beam in beams if not (beam.fills_a_volume or beam.radius)]
    for tally, geometry in _meshes(case, None if pencils else ("escape", "crossings")):
        for binning in tally.binnings:
            if binning.kind < r.RADIAL and _runs_along_an_edge(pencils, tally, binning):
                return True
            on_surface = tally.event in (r.ESCAPE, r.CROSSING) and binning.kind <= r.RADIAL
            if on_surface and _has_surface_on_an_edge(geometry, tally, binning):
                return True
    return False


def _runs_along_an_edge(pencils: list[Any], tally: "TransportTally", binning: "Binning") -> bool:
    k, edges = binning.kind, binning.edges
    places = [(beam.position or (0, 0, 0))[k] for beam in pencils if not beam.direction[k]]
    bins = getattr(tally.spec.mesh, binning.axis.name)
    return bool(np.isin(_too_high(bins, edges[0], edges[-1]), places).any())


def _has_surface_on_an_edge(
    geometry: "Geometry", tally: "TransportTally", binning: "Binning"
) -> bool:
    name, face = binning.axis.name, tally.spec.face
    if face and face != "side" and face[0] != name:
        return False
    if name in ("r", "radius"):
        surfaces = geometry.table["radius"][geometry.table["radius"] > 0]
    else:
        surfaces = np.append(geometry.low[:, binning.kind], geometry.high[:, binning.kind])
    return bool(np.isin(np.round(binning.edges, 9), np.round(surfaces, 9)).any())


def _has_fixed_events_on_edges(case: Subject) -> bool:
    """Whether a value that is the same in every event lies on a bin edge or on the threshold.

    Such values are the mass of a narrow parent, and the energies in a two-body decay at rest.
    """
    parent, daughters, detector = case.spec.parent, case.spec.daughters, case.spec.detector
    fixed = [parent.mass]
    if len(daughters) == 2 and not parent.greatest_boost:
        a, b = (daughter.mass**2 for daughter in daughters)
        energies = [(parent.mass**2 + x) / (2 * parent.mass) for x in (a - b, b - a)]
        if np.isclose(energies, detector.threshold, rtol=1e-11, atol=0).any():
            return True
        fixed += energies
    edges = np.concatenate([[], *map(_too_high, case.settings_of_type(Bins))])
    return not parent.is_wide and bool(np.isin(np.round(fixed, 9), np.round(edges, 9)).any())
