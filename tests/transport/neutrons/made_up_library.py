"""Writes libraries of made-up nuclides in OpenMC's HDF5 format. Energies are in eV, as in that."""

from typing import NamedTuple

import h5py
import numpy as np

LOWEST, HIGHEST = 1e-5, 2e7
ROOM = 0.0253  # kT
BOLTZMANN = 8.617333262e-5


class Data(NamedTuple):
    """A dataset with attributes. A group is a dict, whose attributes begin with @."""

    values: object
    attributes: dict


def write(group, tree):
    for key, value in tree.items():
        if key.startswith("@"):
            group.attrs[key[1:]] = np.bytes_(value) if isinstance(value, str) else value
        elif isinstance(value, dict):
            write(group.create_group(key), value)
        else:
            values, attributes = value if isinstance(value, Data) else (value, {})
            dataset = group.create_dataset(key, data=values)
            write(dataset, {f"@{name}": each for name, each in attributes.items()})
    return group


def in_memory(tree):
    file = h5py.File(str(id(tree)), "w", driver="core", backing_store=False)
    return write(file.create_group("it"), tree)


def function(x, y, rules=(2,), ends=None):
    attributes = {"type": "Tabulated1D", "breakpoints": ends or [len(x)], "interpolation": rules}
    return Data(np.array([x, y], float), attributes)


def constant(value):
    return function([LOWEST, HIGHEST], [value, value])


def tables(*each):
    """Each is (rule, lines, x, p, further rows...). The cumulative row is left at 0."""
    rows = [np.array([x, p, np.zeros(len(x)), *more], float) for _, _, x, p, *more in each]
    attributes = {
        "offsets": np.cumsum([0, *(own.shape[1] for own in rows[:-1])]),
        "interpolation": [own[0] for own in each],
        "n_discrete_lines": [own[1] for own in each],
    }
    return Data(np.hstack(rows), attributes)


def incident(energies=(LOWEST, HIGHEST), rule=2):
    return Data(np.array(energies, float), {"interpolation": [[len(energies)], [rule]]})


def sloping_angles(slope):
    """The density (1 + slope mu) / 2, at all energies."""
    table = 2, 0, [-1, 1], [(1 - slope) / 2, (1 + slope) / 2]
    return {"angle": {"energy": [LOWEST, HIGHEST], "mu": tables(table, table)}}


def uncorrelated(kind, slope=0, **fields):
    """Plain numbers among the fields are attributes."""
    own = {f"@{k}" if np.isscalar(v) else k: v for k, v in fields.items()}
    angles = sloping_angles(slope) if slope else {}
    return {"@type": "uncorrelated", "energy": {"@type": kind, **own}, **angles}


def continuous(*each, energies=(LOWEST, HIGHEST), rule=2):
    own = {"@type": "continuous", "energy": incident(energies, rule), "distribution": tables(*each)}
    return {"@type": "uncorrelated", "energy": own}


def line(energy):
    return continuous(*[(1, 1, [energy], [1])] * 2)


def product(*laws, particle="neutron", count=1, decay_rate=0):
    return {
        "@particle": particle,
        **({"@decay_rate": decay_rate} if decay_rate else {}),
        "yield": count if isinstance(count, Data) else Data([float(count)], {"type": "Polynomial"}),
        **{f"distribution_{i}": law for i, law in enumerate(laws)},
    }


class Reaction(NamedTuple):
    barns: object  # a number, or a function of the energies
    products: tuple = ()
    centre_of_mass: bool = False
    redundant: bool = False


def elastic(barns, slope=0):
    return Reaction(barns, [product({"@type": "uncorrelated", **sloping_angles(slope)})], True)


class Library:
    def __init__(self, folder):
        self.folder, self.index, self._entries = folder, folder / "cross_sections.xml", {}
        folder.mkdir(parents=True, exist_ok=True)

    def nuclide(self, name, mass, reactions, energies=(LOWEST, HIGHEST), kTs=(ROOM,), **more):  # noqa: N803
        """`reactions` are by MT. `more` are groups with a member for each temperature."""
        energies, kelvins = np.array(energies, float), [f"{kT / BOLTZMANN:.0f}K" for kT in kTs]
        groups = {}
        for mt, given in ({2: elastic(0)} | reactions).items():
            own = given if isinstance(given, Reaction) else Reaction(given)
            barns = own.barns(energies) if callable(own.barns) else own.barns + 0 * energies
            first = max(np.argmax(barns > 0) - 1, 0)
            groups[f"reaction_{mt:03}"] = {
                "@mt": mt,
                "@center_of_mass": int(own.centre_of_mass),
                "@redundant": int(own.redundant),
                **{k: {"xs": Data(barns[first:], {"threshold_idx": first})} for k in kelvins},
                **{f"product_{i}": each for i, each in enumerate(own.products)},
            }
        tree = {
            "@atomic_weight_ratio": float(mass),
            "kTs": dict(zip(kelvins, kTs, strict=True)),
            "energy": dict.fromkeys(kelvins, energies),
            "reactions": groups,
            **{key: dict.fromkeys(kelvins, value) for key, value in more.items()},
        }
        return self._add(name, "neutron", tree)

    def thermal(self, name, nuclides, end, **processes):
        tree = {"@atomic_weight_ratio": 1.0, "@energy_max": end, "@nuclides": np.bytes_(nuclides)}
        return self._add(name, "thermal", tree | {"kTs": {"294K": ROOM}, "294K": processes})

    def _add(self, name, kind, tree):
        with h5py.File(self.folder / f"{name}.h5", "w") as file:
            write(file, {"@version": [3, 0], name: tree})
        self._entries[name] = f'<library materials="{name}" path="{name}.h5" type="{kind}"/>'
        self.index.write_text(f"<cross_sections>{''.join(self._entries.values())}</cross_sections>")
        return self


def probability_table(low, high, chances, multiplies=False, rule=2, **bands):
    """The same bands at both energies, unless a row of them is given for each."""
    table = np.zeros((2, 6, len(chances)))
    table[:, 0] = np.cumsum(chances)
    for row, name in enumerate(("elastic", "fission", "capture"), start=2):
        table[:, row] = bands.get(name, float(multiplies))
    attributes = {"@interpolation": rule, "@multiply_smooth": int(multiplies)}
    return attributes | {"energy": [low, high], "table": table}


def discrete_inelastic(barns, end, energies, cosines, skewed=False):
    """The same outgoing energies at all incident ones, each with the same cosines."""
    return {
        "xs": function([LOWEST, end], [barns, barns]),
        "distribution": {
            "@type": "incoherent_inelastic_discrete",
            "energy_out": np.tile(energies, (2, 1)),
            "mu_out": np.tile(cosines, (2, len(energies), 1)),
            "skewed": skewed,
        },
    }


def bragg(edges, factors):
    sums = Data(np.array([edges, np.cumsum(factors)]), {"type": "CoherentElastic"})
    return {"xs": sums, "distribution": {"@type": "coherent_elastic"}}


def debye_waller(barns, integral):
    return {
        "xs": Data([barns, integral], {"type": "IncoherentElastic"}),
        "distribution": {"@type": "incoherent_elastic", "debye_waller": integral},
    }
