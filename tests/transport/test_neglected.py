"""Warnings about omitted physics that matters, and errors for what cannot be simulated."""

import pytest

from mcpipe import StudyError
from validation.charged.problems import WATER, beam_on_slab, run

pytestmark = pytest.mark.slow  # they compile kernels of their own


def warnings(material, particle, energy, depth, tally=None, more=(), **params):
    problem = beam_on_slab(material, particle, energy, depth) | dict(more) | params
    return run(20, tallies={"t": tally or {"score": "escape"}}, **problem).case_warnings.item()


THIN = {"score": "dose", "mesh": {"z": 100}}
SPECTRUM = {"score": "escape", "particle": "photon", "energy_bins": [0, 0.01, 0.1]}
PHOTONS = {"physics": "photon"}


def bodies(*each):
    return {"geometry": [{"name": i, "material": "m"} | body for i, body in enumerate(each)]}


def slabs(*ranges, **last):
    found = [{"shape": "slab", "z": z} for z in ranges]
    return bodies(*found[:-1], found[-1] | last)


def shell(inner):
    hollow = {"shape": "sphere", "radius": inner, "material": "void"}
    return bodies({"shape": "sphere", "radius": 10}, hollow)


def slanting_protons(axis_range):
    return bodies({"shape": "slab", "x": axis_range}) | {
        "source": {"particle": "proton", "energy": 50, "direction": [-1, 0, 1], "half_angle": 30}
    }


SHEETS = slabs([0, 0.3], *([0.05 * i, 0.3] for i in range(1, 6)))
WHOLE, CAVITY = {"score": "energy_deposit"}, {"score": "energy_deposit", "body": 2}
FINE = {"cutoffs": {"electron": 0.01}}


@pytest.mark.parametrize(
    ("words", "problem", "params", "harmless"),
    [
        ("Bremsstrahlung is ignored", ("Pb", "photon", 10, 10), PHOTONS, ("Pb", "photon", 0.6, 10)),
        ("Bremsstrahlung is ignored", ("W", "photon", 6, 5), PHOTONS, (WATER, "photon", 6, 50)),
        ("resolves 0.1 cm", (WATER, "photon", 2, 10, THIN), PHOTONS,
         (WATER, "photon", 2, 10, THIN | {"score": "kerma"})),
        ("resolves 0.1 cm", (WATER, "photon", 2, 10, THIN), PHOTONS,
         (WATER, "photon", 0.1, 10, THIN)),
        ("stop at their cutoff", (WATER, "electron", 1, 0.5, THIN), {"cutoffs": {"electron": 0.2}},
         (WATER, "electron", 1, 50, THIN)),
        ("Bremsstrahlung", ("Pb", "photon", 10, 1, None, SHEETS), PHOTONS,
         ("Pb", "photon", 10, 1, None, shell(9.9999))),
        ("resolves 0.1 cm", (WATER, "photon", 0.6, 1, WHOLE, shell(9.9)), PHOTONS,
         (WATER, "photon", 0.6, 1, WHOLE, SHEETS)),
        ("stop at their cutoff",
         (WATER, "photon", 1, 1, CAVITY, slabs([0, 1], [0, 1], [0.5, 0.51], **FINE)),
         {"cutoffs": {"electron": 0.3}},
         (WATER, "photon", 1, 1, CAVITY, bodies(
             {"shape": "slab", "z": [0, 1]}, {"shape": "slab", "z": [0.3, 0.7]} | FINE,
             {"shape": "slab", "z": [0.5, 0.51]} | FINE))),
        ("Lower `cutoffs.electron`.", ("Al", "electron", 0.008, 1), {}, ("Al", "electron", 0.1, 1)),
        ("Lower `cutoffs.proton`.", ("Al", "proton", 20, 1), {"cutoffs": {"proton": 10}},
         ("Al", "proton", 100, 0.1)),
        ("characteristic lines", ("Cu", "electron", 0.06, 1, SPECTRUM), {},
         ("Cu", "photon", 0.06, 1, SPECTRUM)),
        ("Bragg peak", (WATER, "proton", 1, 1, None, slanting_protons([-5, -1])), {},
         (WATER, "proton", 1, 1, None, slanting_protons([-0.01, 0.01]))),
        ("decay is not", ("Fe", "muon", [5, 1000, 2000], 1), {}, ("Fe", "muon", [500, 1000], 1)),
        ("Bragg peak", (WATER, "proton", 100, 10), {}, ("Si", "proton", 100, 0.03)),
        ("decay is not", ("Fe", "muon", 20, 10), {}, ("Fe", "muon", 1000, 0.1)),
        ("radiative losses", ("Fe", "muon", 1e5, 3), {}, ("Si", "muon", 1e5, 0.03)),
        ("can never score", (WATER, "photon", 1, 1, {"score": "escape", "particle": "electron"}),
         PHOTONS, (WATER, "photon", 1, 1, {"score": "escape", "particle": "photon"})),
        ("no source has muons", ("C", "photon", 1, 1, {"score": "escape", "particle": "muon"}), {},
         ("C", "muon", 100, 0.1, {"score": "escape", "particle": "muon"})),
    ],
)  # fmt: skip
def test_what_is_left_out_gets_a_warning_where_it_matters(words, problem, params, harmless):
    assert words in warnings(*problem, **params)
    assert words not in warnings(*harmless, **params)


@pytest.mark.parametrize(
    ("problem", "params", "words"),
    [
        (("Al", "electron", 1, 1), PHOTONS, "physics: coupled"),
        (("Al", "photon", 50, 1), PHOTONS, "physics: coupled"),
        (("Al", "electron", 2e4, 1), {}, "to 10,000 MeV"),
        (("Al", "photon", 0.0005, 1), PHOTONS, "must lie from 0.001 to 20 MeV"),
        (("Al", "electorn", 1, 1), {}, "did you mean 'electron'"),
        (("Al", "neutron", 1, 1), {}, "source.particle: neutrons need `physics: neutron`"),
        (("Al", "photon", 1, 1, {"score": "escape", "particle": "Neutrons"}), {}, "'neutron'"),
        (("Al", "electron", 1, 1), {"cutoffs": {"electron": 1e-4}}, "cutoffs.electron"),
        (("Al", "electron", 1, 1, {"score": "kerma", "particle": "electron"}), {}, "photon"),
    ],
)
def test_an_error_names_its_cause(problem, params, words):
    with pytest.raises(StudyError, match=words):
        warnings(*problem, **params)
