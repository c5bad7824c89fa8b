"""Sampling single neutron collisions, to give the windows' pilot its group constants."""

import numpy as np

from mcpipe.generators.reservoir import draw
from mcpipe.kernels.compiled import leaf_kernel
from mcpipe.transport.kernel import emission, neutrons
from mcpipe.transport.kernel import records as r
from mcpipe.transport.kernel.particles import table_row
from mcpipe.transport.kernel.records import Numbers, Physics


@leaf_kernel
def survey_collisions(
    physics: Physics,
    bank: neutrons.Bank,
    numbers: Numbers,
    material: int,
    energies: np.ndarray,
    group_of: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Sample a collision at each energy, and add its products to `moments[power, from, to]`.

    A moment is the weight times a power of the scattering cosine. `group_of` gives the group of
    each row of the cross sections.
    """
    run, p = bank.run[0], bank.stack[0]
    for energy in energies:
        p.kind, p.energy, p.material, p.weight = r.NEUTRON, energy, material, 1.0
        p.direction[0], p.direction[1], p.direction[2] = 0.0, 0.0, 1.0
        p.salt, run.stacked, before = draw(numbers.uniforms), 0, group_of[table_row(physics, p)]
        neutrons.collide(physics, bank, p, numbers)
        for left in range(run.stacked, -1, -1):
            if p.law != r.DEAD:
                emission.prepare(physics, run, p, numbers)
            if p.law != r.DEAD:
                emission.emit(physics, run, p, numbers)
                for power in range(moments.shape[0]):
                    after = group_of[table_row(physics, p)]
                    moments[power, before, after] += p.weight * p.direction[2] ** power
            bank.stack[0] = bank.stack[left + 1]
