"""Adding scores to tallies. Each event visits only the tallies whose filters accept it."""

import numpy as np

from mcpipe.kernels.compiled import inline_kernel, leaf_kernel
from mcpipe.statistics.binning import bin_of
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.bins import score_along, score_at
from mcpipe.transport.kernel.cross_sections import macroscopic
from mcpipe.transport.kernel.particles import is_neutron
from mcpipe.transport.kernel.records import Record, Scoring, World, unsigned

MOST_PULSES = 1024  # of one decay; the longest chains have about twenty


@inline_kernel
def filtered(scoring: Scoring, event: int, place: int) -> tuple[int, int]:
    """The range of `by_filter` for an event. `place` is a cell, or for an escape the face."""
    row, column = unsigned(event), unsigned(place)
    return scoring.starts[row, column], scoring.starts[row, column + unsigned(1)]


@inline_kernel
def tally_at(scoring: Scoring, i: int) -> Record:
    return scoring.tallies[scoring.by_filter[i]]


@inline_kernel
def counts(tally: Record, p: Record) -> bool:
    return not tally.skips >> (2 * p.kind + p.collided) & 1


@inline_kernel
def add(scoring: Scoring, tally: Record, p: Record, value: float, t: float) -> None:
    if tally.bins == 0:
        tally.total += value
    else:
        score_at(scoring.bins, tally, p, value, t)


@inline_kernel
def score(
    scoring: Scoring, event: int, place: int, p: Record, amount: float, factor: float
) -> None:
    """Score `amount` where the particle is, times `factor` in the tallies that take that."""
    first, last = filtered(scoring, event, place)
    for i in range(first, last):
        tally = tally_at(scoring, i)
        if counts(tally, p):
            add(scoring, tally, p, amount * factor if tally.by_factor else amount, 0.0)


@inline_kernel
def score_spread(scoring: Scoring, p: Record, deposit: float, t: float, stop: float) -> None:
    """Score a deposit that is spread uniformly along a stretch of the particle's ray."""
    first, last = filtered(scoring, r.DEPOSIT, p.cell)
    for i in range(first, last):
        tally = tally_at(scoring, i)
        if counts(tally, p):
            value = deposit / p.density if tally.by_factor else deposit
            if tally.bins > 0 and stop > t:
                score_along(scoring.bins, tally, p, value / (stop - t), t, stop)
            else:
                add(scoring, tally, p, value, t)


@inline_kernel
def score_track(world: World, p: Record, cell: int, scale: float, t: float, stop: float) -> None:
    scoring = world.scoring
    first, last = filtered(scoring, r.TRACK, cell)
    for i in range(first, last):
        tally, per_length = tally_at(scoring, i), p.weight
        if not counts(tally, p):
            continue
        if tally.weighted:
            per_length *= _weight_of_track(world, tally, p, cell, scale)
        if tally.bins == 0:
            tally.total += per_length * (stop - t)
        elif per_length != 0:
            score_along(scoring.bins, tally, p, per_length, t, stop)


@inline_kernel
def _weight_of_track(world: World, tally: Record, p: Record, cell: int, scale: float) -> float:
    if tally.column < 0:
        return response(world.scoring.bins.edges, tally, p)
    filling = world.space.cells[unsigned(cell)]
    rate = macroscopic(world.physics, filling.material, p, tally.column)
    if world.physics.photons and not is_neutron(world.physics, p):
        rate *= p.energy
    return rate / filling.density if tally.by_factor else rate * scale


@leaf_kernel
def response(edges: np.ndarray, tally: Record, p: Record) -> float:
    """The tally's response to the particle: its group's value, or interpolated in its energy.

    It is 0 outside the table's energies.
    """
    if tally.by_group:
        return edges[tally.response[0, 2] + p.group]
    energy, row = p.energy, unsigned(p.kind == r.NEUTRON)
    key = -energy if row else energy
    if key != tally.last_energy:
        first, last, values = tally.response[row, 0], tally.response[row, 1], tally.response[row, 2]
        i = bin_of(edges, first, last, energy)
        tally.last_energy, tally.last_response = key, 0.0
        if i >= 0:
            share = (energy - edges[first + i]) / (edges[first + i + 1] - edges[first + i])
            tally.last_response = (1 - share) * edges[values + i] + share * edges[values + i + 1]
    return tally.last_response


@inline_kernel
def score_crossing(scoring: Scoring, p: Record, cell: int, t: float) -> None:
    """Score the particle's entry into a cell at the distance t, unless it was already in it."""
    before, p.came_from = p.came_from, cell
    if before == cell or before == r.NOWHERE:
        return
    first, last = filtered(scoring, r.CROSSING, cell)
    for i in range(first, last):
        tally = tally_at(scoring, i)
        if scoring.origins[tally.origins, before] and counts(tally, p):
            add(scoring, tally, p, p.weight, t)


@leaf_kernel
def end_pulses(scoring: Scoring, history: int) -> None:
    """Store each detector's pulse so far, because the rest of the history comes too late to add."""
    for tally in scoring.tallies:
        if tally.pulses and tally.total > 0:
            hit, bins = tally.count, scoring.bins
            bins.hit_bins[hit], bins.hit_scores[hit] = history, tally.total
            tally.count, tally.total = hit + 1, 0.0


@inline_kernel
def end_history(scoring: Scoring, scalars: np.ndarray, history: int) -> bool:
    """Store the history's scores, and return whether some tally may lack room for another."""
    full = False
    for i in range(scoring.tallies.size):
        tally = scoring.tallies[i]
        if tally.bins == 0:
            scalars[i, history], tally.total = tally.total, 0.0
            full |= tally.pulses > 0 and tally.count + MOST_PULSES > tally.end
        else:
            tally.fresh = tally.count
            full |= tally.count + tally.bins > tally.end
    return full
