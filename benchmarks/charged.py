"""Electrons in water on one thread, against ompmc. Both have cutoffs of 10 keV."""

from collections.abc import Iterator

from benchmarks.measure import Figure, histories_a_second
from benchmarks.ompmc_peer import run_ompmc
from validation.charged.problems import WATER, beam_on_slab, run

_BEAM = {"material": WATER, "particle": "electron", "energy": 10, "depth": 6}


def figures() -> Iterator[Figure]:
    for bins in (1, 12, 60, 600):
        tallies = {"dose": {"score": "energy_deposit", "mesh": {"z": bins}}}
        problem = beam_on_slab(**_BEAM, cutoffs={"photon": 0.01}, tallies=tallies)
        rates, peers = [], []
        for seed in range(1, 4):  # alternate, so that other load on the machine affects both
            rates.append(histories_a_second(run(20_000, seed, **problem)))
            peers.append(run_ompmc(**_BEAM, bins=bins, histories=5000)["rate"])
        what = f"10 MeV electrons in water, {bins} depth bins, against ompmc"
        detail = f"{max(rates):.0f} against {max(peers):.0f} a second"
        yield Figure(what, max(rates) / max(peers), at_least=3, detail=detail)
