"""Print the comparisons for charged particles. A reference value is shown in brackets.

    python -m validation.charged [part ...]

The parts are the functions in SECTIONS. The results are in docs/methods/validation-transport.md.
"""

import math
import sys
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.ompmc_peer import run_ompmc
from mcpipe.transport.kernel.records import ELECTRON, PROTON
from mcpipe.transport.physics import spectra
from mcpipe.transport.physics.stopping import range_and_yield
from validation.charged import problems, references
from validation.charged.problems import WATER, Result, atoms_of, beam_on_slab, depth_dose


def listed(found: Result, divisor: Any = 1.0) -> str:
    values, errors = (np.atleast_1d(x / np.array(divisor)) for x in found)
    return ", ".join(f"{v:.4g} ± {e:.1g}" for v, e in zip(values, errors, strict=True))


def ranges() -> Iterator[str]:
    for name, energy, grams, radiated in references.ESTAR:
        path, share = range_and_yield(atoms := atoms_of(name), ELECTRON, energy)
        yield f"electrons, {name}: range {path * atoms.density:.4g} ({grams})"
        yield f"  yield {share:.3g} ({radiated})"
    for name, energy, grams in references.PSTAR:
        table = range_and_yield(atoms := atoms_of(name), PROTON, energy)[0] * atoms.density
        followed = listed(problems.path_length(4000, name, "proton", energy), 1 / atoms.density)
        yield f"protons, {name}, {energy} MeV: {table:.4g}, simulated {followed} ({grams})"


def lockwood() -> Iterator[str]:
    for (name, energy, reach), points in references.LOCKWOOD.items():
        ours = problems.lockwood(2e5, name, energy, reach, list(points))
        measured = np.array(list(points.values()))
        worst = abs(ours[0] - measured).max() / measured.max()
        yield f"{name}, {energy} MeV: ratios {listed(ours, measured)}; {worst:.1%} of the peak"
    for energy, share in references.BACKSCATTER.items():
        plate = beam_on_slab("Al", "electron", energy, 0.3, cutoffs={"electron": 0.001})
        yield f"backscatter, {energy} MeV: {listed(problems.backscatter(1e5, plate))} ({share})"


def hanson() -> Iterator[str]:
    degrees, measured = np.array(list(references.HANSON.items())).T
    for changes in ({}, {"layers": 7}, {"step_size": 0.2}):
        found = problems.hansons_foil(4e6, degrees, **changes)
        yield f"{changes}: ratios {listed(found, measured)}"


def ompmc() -> Iterator[str]:
    for particle, energy, depth, bins, ours, theirs in (
        ("electron", 1, 0.5, 20, 6e5, 300_000),
        ("electron", 10, 6, 30, 3e5, 200_000),
        ("positron", 10, 6, 30, 2e5, 100_000),
        ("electron", 20, 12, 30, 1e5, 100_000),
        ("photon", 1.25, 1.5, 15, 1e7, 10_000_000),
    ):
        beam = {"material": WATER, "particle": particle, "energy": energy, "depth": depth}
        peer = run_ompmc(**beam, bins=bins, histories=theirs)
        values, errors = depth_dose(ours, bins, beam_on_slab(**beam, cutoffs={"photon": 0.01}))
        gaps = (values - peer["deposit"]) / max(peer["deposit"])
        noise = np.hypot(errors, peer["error"]).max() / max(peer["deposit"])
        yield f"{particle}s of {energy} MeV: {abs(gaps).max():.1%} of the peak, ± {noise:.1%}"


def cobalt() -> Iterator[str]:
    found = depth_dose(2e7, 20, beam_on_slab(WATER, "photon", [1.173, 1.332], 1))
    yield f"dose in 0.5 mm bins, relative to the peak: {listed(found, found[0].max())}"


def lead() -> Iterator[str]:
    def straight(*given: Any, usual: Any = spectra.deflections) -> tuple[Any, Any]:
        sizes, density = usual(*given)
        return sizes, 1e-4 * density

    paths = [1.0, 2.0, 5.0, 10.0]
    yield f"coupled, at {paths} mean free paths: {listed(problems.lead_buildup(2e5, paths))}"
    with patch.object(spectra, "deflections", straight):
        yield f"if electrons did not scatter: {listed(problems.lead_buildup(2e5, paths))}"
    yield f"photons only: {listed(problems.lead_buildup(2e5, paths, physics='photon', cutoffs={}))}"


def showers() -> Iterator[str]:
    for name, (critical, length) in references.SHOWERS.items():
        for energy, histories in ((1000, 4000), (10_000, 1000)):
            found = problems.shower_maximum(histories, name, energy, length)
            yield f"{name}, {energy} MeV: {found:.2f} ({math.log(energy / critical) - 0.5:.2f})"


def silicon() -> Iterator[str]:
    for energy, depth, changes in (
        (1e5, 0.03, {}),
        (1e5, 0.03, {"layers": 7}),
        (1e5, 0.03, {"cutoffs": {"electron": 0.002}}),
        (300, 0.03, {}),
        (1e5, 0.3, {}),
        (1e5, 0.002, {}),
    ):
        peak, width = problems.silicon_loss(2e5, energy, depth, **changes)
        formula = problems.landau_peak(energy, depth)
        yield f"{energy} MeV, {depth} cm, {changes}: {peak:.4g} ({formula:.4g}), {width:.3g} wide"


def steps() -> Iterator[str]:
    for name, depth in (("Al", 0.2), ("Au", 0.02)):
        usual = problems.profile_and_backscatter(4e5, name, depth)
        for changes in ({"step_size": 0.2}, {"layers": 40}):
            other = problems.profile_and_backscatter(4e5, name, depth, seed=2, **changes)
            gaps, errors = other[0] - usual[0], np.hypot(other[1], usual[1])
            worst, noise = (abs(x[:-1]).max() / usual[0][:-1].max() for x in (gaps, errors))
            yield f"{name}, {changes}: {worst:.1%} of the peak, ± {noise:.1%}"
            yield f"  backscatter's relative change: {listed((gaps[-1], errors[-1]), usual[0][-1])}"


def fano() -> Iterator[str]:
    for case in (
        (3e6, WATER, 0.3, 0.05, "slab", 1.0),
        (6e6, WATER, 0.3, 0.05, "cylinder", 1.0),
        (3e6, "PbO", 0.2, 0.02, "slab", 1.0),
        (3e6, "PbO", 0.2, 0.02, "slab", 0.5),
    ):
        yield f"{case}: {listed(problems.fano_cavity(*case))}"


SECTIONS = ranges, lockwood, hanson, ompmc, cobalt, lead, showers, silicon, steps, fano
for section in SECTIONS:
    if section.__name__ in sys.argv or len(sys.argv) == 1:
        print(f"\n{section.__name__}")
        for line in section():
            print(line, flush=True)
