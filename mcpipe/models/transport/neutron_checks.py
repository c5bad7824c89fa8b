"""Checks for what a neutron problem leaves out, through its settings or gaps in the library."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.kernel import records as r
from mcpipe.transport.neutrons import records as n
from mcpipe.transport.neutrons.cache import smooth_rows
from mcpipe.transport.neutrons.mixtures import Mixture
from mcpipe.transport.neutrons.rates import MAIN_PARTS, packed_rate
from mcpipe.transport.neutrons.targets import Target
from mcpipe.transport.scoring.tally import TransportTally
from mcpipe.transport.source_spec import Source

_OF_HEATING = ("energy_deposit", "dose", "kerma")
_SURELY_IN_EV = 1e4  # a bin edge above this many MeV was surely meant in eV
_THERMAL = 2.53e-8  # MeV
_SLOWEST_THAT_MATTERS = 1e-9  # MeV; under 0.1% of a thermal fluence is slower
_SHARE_THAT_MATTERS = 0.01  # of a material's captures


def check_tally(
    name: str,
    tally: TransportTally,
    geometry: Geometry,
    mixtures: Mapping[str, Mixture],
    photons: bool,
) -> Iterator[Finding]:
    spec, response = tally.spec, tally.responses.get(r.NEUTRON)
    is_dose = spec.score in _OF_HEATING or (spec.response and spec.response.name == "ambient_dose")
    if is_dose and not photons and not spec.particle:
        yield Finding.of("photons_not_followed", name)
    if response and response.values[0] > 0 and response.energies[0] > _SLOWEST_THAT_MATTERS:
        yield Finding.of("response_starts_high", name, value=response.energies[0])
    if spec.energy_bins and tally.binnings[0].edges[-1] > _SURELY_IN_EV:
        what = f"the `energy_bins` of '{name}' end"
        yield Finding.of("energy_in_ev", value=tally.binnings[0].edges[-1], what=what)
    targets = targets_of(tally, geometry, mixtures)
    if spec.score in _OF_HEATING and r.NEUTRON in tally.kinds:
        lacking = [t for t in targets if not smooth_rows(t, photons)[:, n.HEATING].any()]
        if lacking:
            yield Finding.of("no_heating_data", name, nuclides=listed(lacking))
    if (rate := spec.rate) and (main := MAIN_PARTS.get(rate.reaction)):
        lacking = [
            t for t in filter(rate.counts, targets) if not packed_rate(rate.reaction, t).any()
        ]
        if lacking := [t for t in lacking if packed_rate(main, t).any()]:
            names, reaction = listed(lacking), rate.reaction
            yield Finding.of(
                "no_sum_of_reactions", name, nuclides=names, reaction=reaction, main=main
            )


def targets_of(
    tally: TransportTally, geometry: Geometry, mixtures: Mapping[str, Mixture]
) -> set[Target]:
    used = set(geometry.cells["material"][tally.cells].tolist()) - {0}
    return {target for m in used for target in mixtures[geometry.material_names[m]].atoms}


def listed(targets: Iterable[Target]) -> str:
    return ", ".join(sorted({target.nuclide.name for target in targets}))


def check_source(source: Source) -> Iterator[Finding]:
    """Warn of a neutron energy of 0.0253 MeV, which is nearly always meant as 0.0253 eV."""
    given = [getattr(source.energy, key, None) for key in ("value", "theta")]
    if source.kind == r.NEUTRON and 0.0253 in given:
        yield Finding.of("energy_in_ev", value=0.0253, what="the source's `energy` is")


def check_photon_data(material: str, mixture: Mixture) -> Iterator[Finding]:
    """Warn if nuclides whose evaluations give no photons take a notable share of the captures."""
    captures, silent = 0.0, {}
    for target, atoms in mixture.atoms.items():
        rows = smooth_rows(target, True)
        thermal = np.searchsorted(rows[:, n.ENERGY], _THERMAL)
        captures += atoms * rows[thermal, n.CAPTURE]
        if not rows[:, n.PHOTONS].any():
            silent[target.nuclide.name] = atoms * packed_rate("(n,gamma)", target)[thermal].sum()
    if sum(silent.values()) > _SHARE_THAT_MATTERS * captures:
        nuclides = ", ".join(name for name, rate in silent.items() if rate)
        share = sum(silent.values()) / captures
        yield Finding.of("no_photon_data", value=share, material=material, nuclides=nuclides)
