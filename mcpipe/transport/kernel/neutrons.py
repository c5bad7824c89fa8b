"""Neutron collisions: which nuclide is struck, how it reacts, and what comes out.

Each outgoing particle is left with the neutron's energy and direction, and with the offset of its
law in the pool. `kernel.emission` then samples that law, in steps that let point detectors score.
"""

from typing import NamedTuple

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import inline_kernel, leaf_kernel, only_if
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.cross_sections import look_up, look_up_nuclide, microscopic, smooth
from mcpipe.transport.kernel.particles import push
from mcpipe.transport.kernel.records import Numbers, Physics, Record, unsigned
from mcpipe.transport.neutrons import choices, products, reactions
from mcpipe.transport.neutrons import records as n

# k is the mean of two estimators. The track-length estimator scores nu times fission along each
# track. The absorption estimator scores nu times fission over absorption, where a neutron is
# absorbed. Their mean has about half the variance of either.
K_BY_ABSORPTION = 0.5


class Bank(NamedTuple):
    """Those parts of the World in which a collision leaves particles."""

    run: np.ndarray
    stack: np.ndarray
    sites: np.ndarray


@only_if("neutrons", (0.0, 0.0))
def collide(physics: Physics, bank: Bank, p: Record, numbers: Numbers) -> tuple[float, float]:
    """Collide a neutron. Return the weight absorbed, and the mean deposit of such a collision."""
    neutrons, run, uniforms = physics.neutrons, bank.run[0], numbers.uniforms
    pool, mixture = neutrons.pool, look_up(neutrons, p.material, p)
    pick = draw(uniforms) * mixture.total
    for struck in range(mixture.first, mixture.last):
        own = look_up_nuclide(pool, neutrons.constituents, struck, p)
        pick -= own.atoms * microscopic(pool, own, n.TOTAL)
        if pick < 0:
            break
    per_barn = 1 / microscopic(pool, own, n.TOTAL)
    deposit = p.weight * microscopic(pool, own, n.HEATING) * per_barn
    photons, made = microscopic(pool, own, n.PHOTONS), microscopic(pool, own, n.YIELD)
    if photons > 0:
        for _ in range(int(photons * per_barn + draw(uniforms))):
            _make_photon(bank, pool, own, p, numbers)
    if run.sites_per_neutron > 0 and made > 0:
        count = int(p.weight * made * per_barn * run.sites_per_neutron + draw(uniforms))
        if count:
            _bank_sites(pool, own, run, bank.sites, p, count, uniforms, neutrons.emission[0])
    p.law, p.product = r.NUCLEAR_ELASTIC, struck
    absorbed = _react(bank, pool, own, p, numbers)
    if absorbed > 0 and mixture.nu_fission > 0:
        run.produced += K_BY_ABSORPTION * absorbed * mixture.nu_fission / mixture.absorption
    return absorbed, deposit


@inline_kernel
def _react(bank: Bank, pool: np.ndarray, own: Record, p: Record, numbers: Numbers) -> float:
    """Choose the reaction, and return the weight that capture and fission take.

    The caller has already set the neutron up for elastic scattering.
    """
    run, uniforms = bank.run[0], numbers.uniforms
    total, capture = microscopic(pool, own, n.TOTAL), microscopic(pool, own, n.CAPTURE)
    captured, pick = 0.0, draw(uniforms)
    if run.implicit_capture:
        captured, pick = p.weight * capture / total, pick * (total - capture)
    else:
        pick = pick * total - capture
    if pick < 0 or captured >= p.weight:
        p.law = r.DEAD
        run.captured += p.weight
        return p.weight
    p.weight -= captured
    run.captured += captured
    pick -= microscopic(pool, own, n.ELASTIC)
    if pick < 0:
        return captured
    fission = microscopic(pool, own, n.FISSION)
    if pick >= fission:
        _scatter(bank, pool, own, pick - fission, p, numbers)
        return captured
    p.law = r.DEAD
    run.fissioned += p.weight
    if run.sites_per_neutron == 0:
        for _ in range(int(microscopic(pool, own, n.YIELD) / fission + draw(uniforms))):
            _set_pending(push(bank), pool, _fission_law(pool, own, p.energy, uniforms), numbers)
    return captured + p.weight


@inline_kernel
def _scatter(
    bank: Bank, pool: np.ndarray, own: Record, barns: float, p: Record, numbers: Numbers
) -> None:
    """Choose an inelastic or thermal reaction, and make its neutrons. The last is the live one.

    A fractional yield is rounded at random. Where a yield is below 1, the rest has already been
    counted as capture.
    """
    found = reactions.pick(pool, own.scatterings, own.index, own.fraction, barns)
    if found == reactions.NONE:  # only rounding led here
        return
    mean, uniforms = choices.total_weight(pool, found, p.energy), numbers.uniforms
    count = 1 if mean <= 1 else int(mean + draw(uniforms))
    p.law = r.NUCLEAR_PRODUCT
    for left in range(count - 1, -1, -1):
        p.product = products.choose_law(pool, found, p.energy, uniforms)
        if left:
            push(bank)


@inline_kernel
def _make_photon(bank: Bank, pool: np.ndarray, own: Record, p: Record, numbers: Numbers) -> None:
    """Stack one photon. Photons are sampled independently of the neutron's own reaction."""
    law = _photon_law(pool, own, p.energy, numbers.uniforms)
    if law != reactions.NONE:
        photon = push(bank)
        photon.kind = r.PHOTON
        _set_pending(photon, pool, law, numbers)


@inline_kernel
def _set_pending(child: Record, pool: np.ndarray, law: int, numbers: Numbers) -> None:
    child.law, child.product = r.NUCLEAR_PRODUCT, law
    child.time += products.delay(pool, law, numbers.depths)


@leaf_kernel
def _photon_law(pool: np.ndarray, own: Record, energy: float, uniforms: np.ndarray) -> int:
    barns = draw(uniforms) * smooth(pool, own, n.PHOTONS)
    found = reactions.pick(pool, own.photons, own.index, own.fraction, barns)
    if found == reactions.NONE or choices.total_weight(pool, found, energy) == 0:
        return reactions.NONE
    return products.choose_law(pool, found, energy, uniforms)


@leaf_kernel
def _fission_law(pool: np.ndarray, own: Record, energy: float, uniforms: np.ndarray) -> int:
    """Choose the law of a prompt neutron, or of one of the groups of delayed neutrons."""
    barns = draw(uniforms) * smooth(pool, own, n.YIELD)
    found = reactions.pick(pool, own.fissions, own.index, own.fraction, barns)
    return products.choose_law(pool, found, energy, uniforms)


@leaf_kernel
def _bank_sites(
    pool: np.ndarray,
    own: Record,
    run: Record,
    sites: np.ndarray,
    p: Record,
    count: int,
    uniforms: np.ndarray,
    emission: Record,
) -> None:
    if run.sites + count >= sites.shape[0]:
        run.status = r.BANK_FULL
        return
    for row in range(unsigned(run.sites), unsigned(run.sites + count)):
        law = _fission_law(pool, own, p.energy, uniforms)
        products.sample(pool, law, p.energy, uniforms, emission)
        for k in range(3):
            sites[row, k] = p.position[k]
        sites[row, r.SITE_MATERIAL], sites[row, r.SITE_PARENT] = p.material, run.history
        sites[row, r.SITE_ENERGY] = emission.energy
    run.sites += count
