"""What a tally of neutrons leaves out, because of its own settings or of gaps in the library."""

from collections.abc import Iterator, Mapping

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.transport.geometry.layout import Geometry
from mcpipe.transport.kernel import records as r
from mcpipe.transport.neutrons import records as n
from mcpipe.transport.neutrons.cache import smooth_rows
from mcpipe.transport.neutrons.materials import Mixture
from mcpipe.transport.neutrons.rates import packed_rate
from mcpipe.transport.scoring.tally import TransportTally

_OF_HEATING = ("energy_deposit", "dose", "kerma")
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
    if spec.score in _OF_HEATING and r.NEUTRON in tally.kinds:
        used = set(geometry.cells["material"][tally.cells].tolist()) - {0}
        targets = {t for m in used for t in mixtures[geometry.material_names[m]].atoms}
        lacking = {
            t.nuclide.name for t in targets if not smooth_rows(t, photons)[:, n.HEATING].any()
        }
        if lacking:
            yield Finding.of("no_heating_data", name, nuclides=", ".join(sorted(lacking)))


def check_photon_data(material: str, mixture: Mixture) -> Iterator[Finding]:
    """Some evaluations give no photons at all. That matters if the nuclide captures many."""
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
