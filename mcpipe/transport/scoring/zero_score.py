"""Tallies that can never score, and why."""

from collections.abc import Collection, Sequence

import numpy as np

from mcpipe.transport.geometry import solids
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.geometry.volumes import exists
from mcpipe.transport.kernel import records as r
from mcpipe.transport.scoring.tally import TransportTally
from mcpipe.transport.source_spec import how_to_follow

_NEEDS_MATTER = ("collisions", "absorption", "energy_deposit", "dose", "kerma")
_GROUPS_NEED = {  # a material must have one of these cross sections
    "absorption": ([r.CAPTURE, r.PRODUCE], "absorbs"),
    "fission": ([r.PRODUCE], "has fission"),
}


def why_zero(
    tally: TransportTally,
    geometry: Geometry,
    physics: r.Physics,
    mirrors: Sequence[str],
    top_energy: float,
) -> str:
    """The reason why a tally can never score, or "" if it can.

    `top_energy` is the most energy that a particle or a pulse can have, or infinity if that is not
    bounded by the source.
    """
    spec = tally.spec
    for name in filter(None, (spec.body, spec.origin, spec.into)):
        if reason := _why_absent(geometry, name):
            return reason
    if spec.material and not exists(geometry, tally.cells):
        return f"there is no '{spec.material}' in {_place(spec.body)}"
    if tally.event == r.ESCAPE:
        faces = [spec.face] if spec.face else geometry.bodies[0].faces
        if faces and set(faces) <= set(mirrors):
            return f"{'that face' if spec.face else 'every face of the world'} reflects"
    if spec.origin and spec.into:
        a, b = (geometry.box(geometry.named(name)) for name in (spec.origin, spec.into))
        low, high = solids.common(a, b)
        if (low > high + 1e-9).any():
            return f"'{spec.origin}' and '{spec.into}' do not touch"
    return (
        _why_no_reaction(tally, geometry, physics)
        or _why_mesh_misses(tally, geometry)
        or _why_energy_too_high(tally, top_energy)
    )


def why_no_particle(tally: TransportTally, kinds: Collection[int]) -> str:
    """The reason why none of the problem's `kinds` of particle counts in the tally, or ""."""
    if set(tally.kinds) & set(kinds):
        return ""
    if tally.kinds[0] in r.NEUTRAL:
        return how_to_follow(tally.kinds[0])
    if r.ELECTRON not in kinds:
        return "charged particles need `physics: coupled`"
    return f"no source has {r.KINDS[tally.kinds[0]]}s"


def _place(name: str | None) -> str:
    return f"'{name}'" if name else "the world"


def _why_absent(geometry: Geometry, name: str) -> str:
    cells = geometry.named(name)
    if exists(geometry, cells):
        return ""
    if np.isnan(geometry.low[cells]).all():
        return f"the letter of '{name}' is not in its lattice's map"
    low, high = geometry.box(cells)
    own = geometry.body_of[cells][0]
    disjoint = own in geometry.top[1:] and solids.gaps(geometry.table[0], geometry.table[own]) >= 0
    if disjoint or not (low < high).all():
        return f"'{name}' lies outside {'the world' if own in geometry.top else 'its cell'}"
    return f"later bodies cover all of '{name}'"


def _why_no_reaction(tally: TransportTally, geometry: Geometry, physics: r.Physics) -> str:
    spec, materials = tally.spec, geometry.cells["material"][tally.cells]
    where = _place(spec.body or spec.material)
    if (spec.score in _NEEDS_MATTER or spec.counts_pulses) and not materials.any():
        if spec.kind.units == "Gy":
            return f"{where} is void; for a dose in free space, give `fluence` a `response`"
        return f"{where} is void"
    if physics.groups and spec.score in _GROUPS_NEED:
        columns, verb = _GROUPS_NEED[spec.score]
        if not physics.cross_sections[materials][:, :, columns].any():
            return f"no material of {where} {verb}"
    if physics.neutrons and (spec.rate or spec.score == "fission"):
        coarse = physics.cross_sections[np.unique(materials), len(physics.energies) :]
        if not coarse[..., tally.column].any():
            of = f" of {spec.nuclide}" if spec.nuclide else ""
            return f"no material of {where} has the reaction {spec.reaction or 'fission'}{of}"
    return ""


def _why_mesh_misses(tally: TransportTally, geometry: Geometry) -> str:
    low, high = geometry.box(tally.cells)
    for binning in tally.binnings:
        if binning.kind == r.RADIAL:
            ends = (np.array([low, high]) - binning.vector)[:, binning.curved]
            nearest, farthest = np.linalg.norm([np.clip(0, *ends), abs(ends).max(axis=0)], axis=1)
        elif binning.kind <= r.ALONG_Z:
            nearest, farthest = low[binning.kind], high[binning.kind]
        else:
            continue
        if binning.edges[0] > farthest or binning.edges[-1] < nearest:
            return f"its mesh misses {_place(tally.spec.body)} in {binning.axis.name}"
    return ""


def _why_energy_too_high(tally: TransportTally, top_energy: float) -> str:
    spec = tally.spec
    starts = {"its threshold is": spec.threshold}
    if spec.energy_bins:
        starts["its `energy_bins` begin at"] = tally.binnings[0].edges[0]
    if (response := tally.responses.get(r.PHOTON)) and not response.by_group:
        starts["its response begins at"] = response.energies[0]
    spread = spec.noise
    if spec.resolution:
        spread += top_energy * spec.resolution.fwhm
    for what, start in starts.items():
        if start > top_energy + 10 * spread:
            return f"{what} {start:g} MeV, but the source reaches only {top_energy:g} MeV"
    return ""
