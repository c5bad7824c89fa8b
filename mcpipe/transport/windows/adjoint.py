"""The source of the adjoint problem: the tallies' responses, at the places where they score."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcpipe.generators.base import Stream
from mcpipe.transport.geometry.solids import Box
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.pilot import WALKER
from mcpipe.transport.neutrons.records import HEATING
from mcpipe.transport.scoring.places import on_faces, sites_of
from mcpipe.transport.scoring.tally import TransportTally
from mcpipe.transport.survey import Survey
from mcpipe.transport.windows import neutron_groups
from mcpipe.transport.windows.groups import Groups, at_energies
from mcpipe.transport.windows.maps import Map

_SITES = 50_000
_MOST_EFFORT = 10  # the most that one mesh tally counts for, in single tallies
_OUT_OF_BINS = 1e-3  # the response to energies that a tally's bins leave out
_RANGE = 1e-14  # the range of the fluence over which a mesh tally gets equal relative errors
_NEUTRON_COLUMNS = {  # the cross sections that a score is the sum of
    "collisions": [r.TOTAL], "absorption": [r.CAPTURE, r.PRODUCE], "fission": [r.PRODUCE],
    "energy_deposit": [HEATING], "dose": [HEATING], "kerma": [HEATING],
}  # fmt: skip


class Tallied(NamedTuple):
    tally: TransportTally
    box: Box  # a finite bounding box of where it scores


class AdjointSource:
    def __init__(
        self,
        tallies: Sequence[Tallied],
        survey: Survey,
        groups: Groups,
        fluence: Map,
        stream: Stream,
    ) -> None:
        """Each response is divided by what it scores in the forward `fluence`.

        All the tallies, and all the bins of a mesh, then get about the same relative error.
        """
        self._stream, walkers = stream, [np.zeros(0, WALKER)]
        geometry, physics = survey.geometry, survey.physics
        for tally, box in tallies:
            positions, directions = sites_of(tally, geometry, box, stream, _SITES)
            if tally.event == r.ESCAPE:
                faces = {tally.spec.face} if tally.spec.face else set(r.FACES)
                counted = on_faces(geometry, faces - set(survey.mirrors), positions)
                positions, directions = positions[counted], directions[counted]
            materials = np.append(geometry.cells["material"], 0)[geometry.owner(positions.T)]
            responses = _responses(tally, physics, groups)[materials]
            scoring = responses.any(axis=1)
            if not scoring.any():
                continue
            own, responses = np.zeros(scoring.sum(), WALKER), responses[scoring]
            own["position"], own["direction"] = positions[scoring], -directions[scoring]
            own["group"], own["weight"] = _pick_groups(responses, stream)
            own["weight"] /= _expected(tally, own["position"], responses, fluence, groups)
            # Each tally gets equally many, however few of the sampled sites it kept.
            walkers.append(np.resize(own, _SITES))
        # A map is many results, and so deserves more particles than a single tally does.
        bins = [math.prod(len(axis.edges) - 1 for axis in t.mesh_axes) for t, _ in tallies]
        self.effort = float(np.minimum(np.sqrt(bins), _MOST_EFFORT).sum())
        self._walkers = np.concatenate(walkers)

    def __bool__(self) -> bool:
        return bool(len(self._walkers))

    def births(self, n: int) -> np.ndarray:
        return self._walkers[(self._stream.uniforms(n) * len(self._walkers)).astype(int)]


def _pick_groups(responses: np.ndarray, stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    """Sample a group and a weight for each site. Weak responses are oversampled."""
    chances = np.sqrt(responses)
    chances /= chances.sum(axis=1, keepdims=True)
    u = stream.uniforms(len(chances), 1) * (1 - 1e-12)
    picked = (np.cumsum(chances, axis=1) < u).sum(axis=1)
    rows = np.arange(len(picked))
    return picked, responses[rows, picked] / chances[rows, picked]


def _responses(tally: TransportTally, physics: r.Physics, groups: Groups) -> np.ndarray:
    """Roughly what a unit of fluence scores, by (material, group)."""
    first = groups.neutrons
    others = Groups(groups.energies[first:], groups.total[:, first:], groups.moments)
    if not first:
        return _of_others(tally, physics, others)
    found = np.zeros(groups.total.shape)
    if r.NEUTRON in tally.kinds:
        found[:, :first] = _of_neutrons(tally, physics)
    if r.PHOTON in tally.kinds and len(others.energies):
        found[:, first:] = _of_others(tally, physics, others)
    return found


def _of_neutrons(tally: TransportTally, physics: r.Physics) -> np.ndarray:
    spec, energies = tally.spec, neutron_groups.ENERGIES
    found = np.ones((len(physics.cross_sections), len(energies)))
    if table := tally.responses.get(r.NEUTRON):
        found *= np.interp(energies, *table)
    elif spec.score == "energy_escape":
        found *= energies
    elif spec.rate:
        found *= neutron_groups.in_groups(physics, tally.column)
    elif columns := _NEUTRON_COLUMNS.get(spec.score):
        found *= np.sum([neutron_groups.in_groups(physics, c) for c in columns], axis=0).clip(min=0)
    if spec.energy_bins:
        edges, bounds = tally.binnings[0].edges, neutron_groups.EDGES
        found[:, (bounds[1:] < edges[0]) | (bounds[:-1] > edges[-1])] *= _OUT_OF_BINS
    return found


def _of_others(tally: TransportTally, physics: r.Physics, groups: Groups) -> np.ndarray:
    """The responses to photons, or to multigroup particles."""
    spec, energies, (materials, count) = tally.spec, groups.energies, groups.total.shape
    found = np.ones((materials, count))
    if table := tally.responses.get(r.PHOTON):
        found *= table.values if table.by_group else np.interp(energies, *table)
    elif spec.score in ("dose", "kerma", "energy_deposit"):
        found *= energies * at_energies(physics, r.TRANSFER, energies)[:materials]
    elif spec.score == "energy_escape":
        found *= energies
    elif spec.score == "fission":
        found *= physics.cross_sections[:materials, :count, r.PRODUCE]
    elif spec.score == "absorption" and physics.groups:
        found *= physics.cross_sections[:materials, :count, r.CAPTURE : r.PRODUCE + 1].sum(axis=2)
    elif tally.event in (r.COLLISION, r.ABSORPTION):
        found *= groups.total
    if spec.energy_bins and physics.photons:
        edges, step = tally.binnings[0].edges, energies[1] / energies[0]
        found[:, (energies * step < edges[0]) | (energies / step > edges[-1])] *= _OUT_OF_BINS
    return found


def _expected(
    tally: TransportTally, sites: np.ndarray, responses: np.ndarray, fluence: Map, groups: Groups
) -> np.ndarray | float:
    """The tally's expected score: at each site if it has a mesh, and otherwise on average."""
    logs = np.array([fluence.at(sites, g) for g in range(fluence.logs.shape[3])])
    scores = (np.exp(logs)[groups.window_group].T * responses).sum(axis=1) + 1e-200
    if not tally.mesh_axes:
        return float(scores.mean())
    return np.maximum(_mean_in_bins(tally, sites, scores), _RANGE * scores.max())


def _mean_in_bins(tally: TransportTally, sites: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each site, the total score of its bin over the average number of sites in a bin."""
    indices = []
    for axis in tally.mesh_axes:
        offsets = (sites - axis.centre)[:, axis.along]
        places = (
            sites[:, axis.along[0]] if len(axis.along) == 1 else np.linalg.norm(offsets, axis=1)
        )
        indices.append(np.searchsorted(axis.edges, places))
    _, flat = np.unique(np.array(indices), axis=1, return_inverse=True)
    sums = np.bincount(flat.ravel(), scores)
    return sums[flat.ravel()] * len(sums) / len(scores)
