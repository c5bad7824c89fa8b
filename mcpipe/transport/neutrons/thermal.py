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

_STEP = 1.01  # between energies, for straight lines to follow 1 / E to 3e-5


class _Process(NamedTuple):
    cross_section: Callable[[np.ndarray], np.ndarray]
    energies: np.ndarray  # that a grid must have
    products: np.ndarray


class ThermalScattering(NamedTuple):
    energies: np.ndarray  # on which its cross sections are linear; the last is where it ends
    cross_sections: list[np.ndarray]  # of each process
    products: list[np.ndarray]

    @classmethod
    def read(cls, table: Node, temperature: str, others: np.ndarray) -> "ThermalScattering":
        """Its grid also has those of the `others` that are below its end."""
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
