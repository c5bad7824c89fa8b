"""Running the pilot, and making a smooth map without holes from its tracks.

A short Monte Carlo run badly underestimates the bins that it hardly reaches. But a fluence cannot
fall from one voxel to the next by much more than the attenuation between them. That gives each bin
a lower bound, which is used both to steer the pilot and to fill the map's holes.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from mcpipe.generators.base import Stream
from mcpipe.transport.attenuation import optical_depths
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.kernel.pilot import LENGTH, TRACKS, WALKER, PilotTracks, run_pilot
from mcpipe.transport.random_numbers import RandomNumbers
from mcpipe.transport.windows.groups import Groups
from mcpipe.transport.windows.maps import Map
from mcpipe.transport.windows.mesh import Edges, centres_of, for_kernel

Births = Callable[[int], np.ndarray]  # returns the given number of WALKERs
_FLIGHTS_PER_VOXEL, _FEWEST_FLIGHTS = 400, 1_000_000
_BLOCK = 500  # histories in a block
_SPLIT_FLIGHTS = 30  # the flights that splitting may add to a history, besides doubling its own
_KEPT = 0.6  # the share of the track lengths so far that is kept whenever the steering changes

# The largest assumed falls in the logarithm of a fluence: to the next voxel, in addition to
# attenuation, and to the next group.
_SPREADING, _BETWEEN_GROUPS = 1.0, math.log(10)
# The share of that fall that steering assumes, at the start and at the end. A gentle fall keeps
# the pilot from pouring its flights into bins that only a few stray particles have reached.
_FIRST_STEEPNESS, _LAST_STEEPNESS = 0.4, 0.8
_TRUSTED_TRACKS = 30  # a bin with this many tracks weighs twice as much as a neighbour in void
_FOCUS = 0.6  # a bin's tracks go as this power of the flow through it
_MOST_NEGLECT = math.log(300)
_LOWEST = -200.0  # the floor of a map's logarithms


class Pilot:
    def __init__(
        self, geometry: Geometry, reflecting: int, groups: Groups, edges: Edges, flights: int | None
    ) -> None:
        self._space, self._reflecting, self._groups = geometry.space, reflecting, groups
        self._edges, self._members = edges, np.bincount(groups.window_group)
        widths = np.meshgrid(*map(np.diff, edges), indexing="ij", sparse=True)
        self._per_chord = np.asarray(sum(0.5 / width for width in widths))
        self._volumes = reduce(np.multiply, widths)[..., None] * self._members
        self._flights = flights or max(_FLIGHTS_PER_VOXEL * self._per_chord.size, _FEWEST_FLIGHTS)
        firsts = np.cumsum(self._members) - self._members
        rates = np.minimum.reduceat(groups.total, firsts, axis=1)[geometry.cells["material"]]
        self._depths = [_depths_along(geometry, rates, centres_of(edges), k) for k in range(3)]

    def run(
        self, births: Births, adjoint: bool, partner: Map | None, share: float, stream: Stream
    ) -> Map:
        """Run the pilot, and return the mean fluence per group in each voxel and window group.

        The run takes this `share` of the flights. `partner` is the adjoint map for a forward run,
        and the forward map for an adjoint run.
        """
        shape, tables = self._volumes.shape, self._groups.tables(adjoint)
        arrays = np.zeros((*shape, 2)), np.zeros(shape)
        tracks = PilotTracks(for_kernel(self._edges), self._per_chord, *arrays)
        numbers, stack = RandomNumbers(stream), np.zeros(10_000, WALKER)
        problem = self._space, self._reflecting, tables, tracks, numbers.words
        flights = histories = steered = 0
        wanted, aim = 1.0, 0.0  # the tracks in a bin, and the flights of a block
        while flights < share * self._flights:
            taken = run_pilot(*problem, births(_BLOCK), wanted, stack)
            numbers.check()
            histories, flights = histories + _BLOCK, flights + taken
            # The first block does not split. Later ones want more tracks while that is cheap.
            aim = aim or 2 * taken + _SPLIT_FLIGHTS * _BLOCK
            wanted *= (1 + _BLOCK / histories) * np.clip(aim / taken, 0.1, 2) ** 0.2
            if flights > 1.4 * steered + self._volumes.size / 10:
                # Early tracks were steered badly, and a few of them are far too heavy.
                tracks.sums[..., LENGTH] *= _KEPT
                wanted *= _KEPT
                self._steer(tracks, partner, min(flights / (share * self._flights), 1))
                steered = flights
        logs = self._logs(tracks, 1.0)
        return Map(centres_of(self._edges), np.maximum(logs - logs.max(), _LOWEST))

    def _steer(self, tracks: PilotTracks, partner: Map | None, progress: float) -> None:
        """Set `tracks.least`, so that bins that matter less get fewer tracks.

        The product of the forward and adjoint fluences shows where the particles pass that go on to
        score. Until both are known, a group matters by its fluence relative to the other groups.
        """
        logs = self._logs(
            tracks, _FIRST_STEEPNESS + (_LAST_STEEPNESS - _FIRST_STEEPNESS) * progress
        )
        if partner:
            flow = logs + partner.logs
            flow = (flow + flow.max(axis=3, keepdims=True)) / 2
            neglect = _FOCUS * (_weighted_median(flow, self._volumes) - flow)
        else:
            neglect = (logs.max(axis=3, keepdims=True) - logs) / 2
        tracks.least[:] = np.exp(logs + neglect.clip(0, _MOST_NEGLECT)) * self._volumes

    def _logs(self, tracks: PilotTracks, steepness: float) -> np.ndarray:
        values = np.nan_to_num(tracks.sums[..., LENGTH] / self._volumes, posinf=0)
        for _ in range(2):
            values = self._smoothed(values, tracks.sums[..., TRACKS])
        logs = np.log(np.maximum(values, 1e-300))
        for _ in range(2):
            for k, depths in enumerate(self._depths):
                logs = _bounded_below(logs, steepness * (depths + _SPREADING), k)
        return _bounded_below(logs, np.full((1, 1, 1, logs.shape[3] - 1), _BETWEEN_GROUPS), 3)

    def _smoothed(self, fluence: np.ndarray, tracks: np.ndarray) -> np.ndarray:
        """Average each bin with its neighbours, most where it has few tracks and little matter."""
        weights = tracks / _TRUSTED_TRACKS + 1
        sums = weights * fluence
        for k, depths in enumerate(self._depths):
            seen, lower, upper = np.exp(-2 * depths), _part(k, None, -1), _part(k, 1, None)
            for here, there in ((lower, upper), (upper, lower)):
                sums[here] += seen * fluence[there]
                weights[here] += seen
        return sums / weights


def _weighted_median(logs: np.ndarray, volumes: np.ndarray) -> float:
    """The level above which half of the integral lies."""
    amounts, edges = np.histogram(
        logs, 200, (logs.max() - 20, logs.max()), weights=np.exp(logs - logs.max()) * volumes
    )
    return float(edges[np.searchsorted(np.cumsum(amounts), amounts.sum() / 2)])


def _part(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop))


def _depths_along(geometry: Geometry, rates: np.ndarray, centres: Edges, k: int) -> np.ndarray:
    """The optical depths between successive voxel centres along axis k.

    `rates` are the cross sections, by (cell, window group).
    """
    starts = [each[:1] if axis == k else each for axis, each in enumerate(centres)]
    origins = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1)
    lines = np.broadcast_to(np.eye(3)[k], (origins.size // 3, 3))
    depths = optical_depths(
        geometry, rates, origins.reshape(-1, 3), lines, centres[k] - centres[k][0]
    )
    others = np.delete(origins.shape[:3], k)
    return np.moveaxis(
        np.diff(depths, axis=1).reshape(*others, len(centres[k]) - 1, rates.shape[1]), 2, k
    ).copy()


def _bounded_below(logs: np.ndarray, falls: np.ndarray, axis: int) -> np.ndarray:
    """Raise the values until no step along the axis, either way, drops by more than its fall."""
    sums = np.insert(np.cumsum(falls, axis), 0, 0, axis)
    onwards = np.maximum.accumulate(logs + sums, axis) - sums
    backwards = np.flip(np.maximum.accumulate(np.flip(logs - sums, axis), axis), axis) + sums
    return np.maximum(onwards, backwards)
