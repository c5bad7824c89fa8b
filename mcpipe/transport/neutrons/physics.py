"""The tables of neutron materials, as the kernel takes them."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mcpipe.transport.kernel import records as r
from mcpipe.transport.neutrons import records as n
from mcpipe.transport.neutrons.cache import packed_target, smooth_rows
from mcpipe.transport.neutrons.mixtures import Mixture
from mcpipe.transport.neutrons.pool import join, part
from mcpipe.transport.neutrons.rates import Rate, packed_rate
from mcpipe.transport.neutrons.targets import NUMBERS, PARTS, Target
from mcpipe.transport.neutrons.unions import pack_unions
from mcpipe.transport.physics.photon import photon_physics

_SAMPLES = 32  # energies that are averaged in each coarse row


def neutron_physics(
    mixtures: Sequence[Mixture | None], photons: r.Physics | None, rates: Sequence[Rate]
) -> r.Physics:
    """Build the kernel's tables for neutrons.

    A material that fills no body is None. `photons` holds the photons' tables, if they are
    followed.

    The kernel looks up a neutron's cross sections in the nuclides' own data. But code that only
    plans a run, as for weight windows, reads `cross_sections`. That table therefore gets coarse
    rows for neutrons, after the rows of photons. They have a nuclide's columns, and then one for
    each of the `rates`.
    """
    physics = photons or photon_physics([None] * len(mixtures))
    materials, energies, columns = physics.cross_sections.shape
    tables = np.zeros((materials, energies + n.COARSE_ROWS, max(columns, n.COLUMNS + len(rates))))
    tables[:, :energies, :columns] = physics.cross_sections
    for rows, mixture in zip(tables[1:, energies:], mixtures, strict=True):
        if mixture:
            rows[:, : n.COLUMNS + len(rates)] = _coarse_rows(mixture, bool(photons), rates)
    neutrons = _for_kernel(mixtures, bool(photons), rates)
    return physics._replace(cross_sections=tables, neutrons=neutrons)


def _for_kernel(
    mixtures: Sequence[Mixture | None], photons: bool, rates: Sequence[Rate]
) -> n.Neutrons:
    pairs = [pair for mixture in mixtures if mixture for pair in mixture.atoms.items()]
    targets = list(dict.fromkeys(target for target, _ in pairs))
    wanted = [(rate.reaction, t) for rate in rates for t in targets if rate.counts(t)]
    pool = _pool(tuple(targets), photons, tuple(wanted))
    constituents = np.zeros(len(pairs), n.CONSTITUENT)
    places = np.full((len(rates), len(pairs)), -1)
    for i, (target, atoms) in enumerate(pairs):
        _describe(constituents[i], pool, part(pool, 0, targets.index(target)), atoms)
        for k, rate in enumerate(rates):
            if rate.counts(target):
                places[k, i] = part(pool, 0, len(targets) + wanted.index((rate.reaction, target)))
    table = np.zeros(len(mixtures) + 1, n.MIXTURE)
    table["last"][1:] = np.cumsum([len(mixture.atoms) if mixture else 0 for mixture in mixtures])
    table["first"][1:] = table["last"][:-1]
    unions = pack_unions(mixtures, photons, table, constituents)
    return n.Neutrons(pool, unions, constituents, table, places, np.zeros(1, n.EMISSION))


# Each draw of uncertain inputs builds the tables again, mostly from the same targets.
@lru_cache(maxsize=2)
def _pool(
    targets: tuple[Target, ...], photons: bool, rates: tuple[tuple[str, Target], ...]
) -> np.ndarray:
    packed = [packed_target(target, photons) for target in targets]
    return join(*packed, *(packed_rate(*each) for each in rates))


def _describe(constituent: r.Record, pool: np.ndarray, at: int, atoms: float) -> None:
    constituent["atoms"] = atoms
    for name, value in zip(NUMBERS, pool[part(pool, at, 0) :], strict=False):
        constituent[name] = value
    for k, name in enumerate(PARTS, start=1):
        constituent[name] = part(pool, at, k)


def _coarse_rows(mixture: Mixture, photons: bool, rates: Sequence[Rate]) -> np.ndarray:
    """Cross sections in the coarse rows, self-shielded by a fluence of 1 / total cross section."""
    fine = np.zeros((n.COARSE_ROWS, _SAMPLES, n.COLUMNS + len(rates)))
    for target, atoms in mixture.atoms.items():
        reactions = tuple(rate.reaction if rate.counts(target) else "" for rate in rates)
        fine += atoms * _sampled(target, photons, reactions)
    fluence = 1 / np.maximum(fine[..., [n.TOTAL]], 1e-100)
    return (fine * fluence).sum(axis=1) / fluence.sum(axis=1)


@lru_cache(maxsize=512)
def _sampled(target: Target, photons: bool, reactions: tuple[str, ...]) -> np.ndarray:
    """Cross sections by (coarse row, sample, column). A reaction named "" has a column of zeros."""
    rows, edges = smooth_rows(target, photons), n.COARSE_EDGES
    none = np.zeros(len(rows))
    columns = [*rows.T, *(packed_rate(r, target).sum(axis=1) if r else none for r in reactions)]
    energies = np.geomspace(edges[:-1], edges[1:], _SAMPLES, endpoint=False, axis=1)
    return np.stack([np.interp(energies, columns[n.ENERGY], each) for each in columns], axis=2)
