"""Thermal scattering tables, which replace a nuclide's elastic scattering below a few eV."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mcpipe.transport.neutrons import products
from mcpipe.transport.neutrons.files import Node, UnsupportedError, numbered, text
from mcpipe.transport.neutrons.functions import Function
from mcpipe.transport.neutrons.laws import (
    coherent_elastic,
    incoherent_elastic,
    incoherent_elastic_discrete,
    incoherent_inelastic,
    incoherent_inelastic_discrete,
)
from mcpipe.transport.neutrons.records import EV, LOWEST_ENERGY

_STEP = 1.01  # the ratio of successive energies, for interpolation to follow 1 / E to 3e-5


class _Process(NamedTuple):
    cross_section: Callable[[np.ndarray], np.ndarray]
    energies: np.ndarray  # the points that a grid must include
    products: np.ndarray


class ThermalScattering(NamedTuple):
    energies: np.ndarray  # the grid for linear interpolation, up to the table's end
    cross_sections: list[np.ndarray]  # of each process
    products: list[np.ndarray]

    @classmethod
    def read(cls, table: Node, temperature: str, others: np.ndarray) -> "ThermalScattering":
        """Read a table. Its grid also includes the energies in `others` that lie below its end."""
        end, group = EV * table.attrs["energy_max"], table[temperature]
        processes = [_inelastic(group["inelastic"])]
        if "elastic" in group:
            processes += _elastic(group["elastic"])
        pieces = [others, np.array([end]), *(process.energies for process in processes)]
        energies = np.unique(np.concatenate(pieces))
        energies = energies[energies <= end]
        found = [process.cross_section(energies) for process in processes]
        return cls(energies, found, [process.products for process in processes])


def _inelastic(group: Node) -> _Process:
    function, law = Function.read(group["xs"]), group["distribution"]
    if text(law) == "incoherent_inelastic_discrete":
        data = incoherent_inelastic_discrete.read(law, function.grid)
        packed = products.single(products.INCOHERENT_INELASTIC_DISCRETE, data)
    elif text(law) == "incoherent_inelastic":
        packed = products.single(products.INCOHERENT_INELASTIC, incoherent_inelastic.read(law))
    else:
        raise UnsupportedError(f"the thermal law `{text(law)}`")
    return _Process(function.at, function.grid.energies, packed)


def _elastic(group: Node) -> Iterator[_Process]:
    law = group["distribution"]
    if text(law) == "mixed_elastic":
        coherent, incoherent = numbered(group["xs"], "func")
        yield _one_elastic(coherent, law["coherent"])
        yield _one_elastic(incoherent, law["incoherent"])
    else:
        yield _one_elastic(group["xs"], law)


def _one_elastic(cross_section: Node, law: Node) -> _Process:
    fine = LOWEST_ENERGY * _STEP ** np.arange(1500)  # to 30 eV
    if text(law) == "coherent_elastic":
        edges, _ = coherent_elastic.edges_and_sums(cross_section)
        return _Process(
            partial(coherent_elastic.cross_section, cross_section),
            np.concatenate([fine[fine > edges[0]], edges, np.nextafter(edges, 0)]),
            products.single(products.COHERENT_ELASTIC, coherent_elastic.read(cross_section)),
        )
    if text(law) == "incoherent_elastic":
        packed = products.single(products.INCOHERENT_ELASTIC, incoherent_elastic.read(law))
        return _Process(partial(incoherent_elastic.cross_section, cross_section), fine, packed)
    if text(law) == "incoherent_elastic_discrete":
        function = Function.read(cross_section)
        data = incoherent_elastic_discrete.read(law, function.grid)
        packed = products.single(products.INCOHERENT_ELASTIC_DISCRETE, data)
        return _Process(function.at, function.grid.energies, packed)
    raise UnsupportedError(f"the thermal law `{text(law)}`")
