"""Real nuclear data against measurements, with room for the differences between libraries."""

import numpy as np
import pytest

from mcpipe import estimate
from validation.neutrons import ASSEMBLIES, SPHERES

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("real_library")]


@pytest.mark.parametrize("name", ["heu_met_fast_001", "u233_met_fast_005_2", "heu_sol_therm_001_3"])
def test_a_critical_assembly_is_critical(name, agrees):
    found = estimate(ASSEMBLIES[name] | {"histories_per_batch": 20_000, "batches": 10}, seed=1)
    agrees(found, "k_eff", 1.0, uncertainty=0.003, ceiling=0.004)


def test_hydrogen_gives_one_photon_of_2_2_mev_for_each_capture(agrees):
    """Hydrogen's capture cross section is 0.3326 barn at 2200 m/s."""
    first = {"score": "reaction_rate", "reaction": "(n,gamma)", "uncollided": True}
    line = {"score": "escape", "particle": "photon", "energy_bins": [2.22, 2.23]}
    params = {"physics": "neutron", "photons": True, "source": {"energy": 2.53e-8}}
    params |= {"materials": {"gas": {"nuclides": {"H1": 1e-4}}}}
    params |= {"geometry": [{"name": "ball", "shape": "sphere", "radius": 10, "material": "gas"}]}
    params |= {"tallies": {"first": first, "line": line, "taken": {"score": "absorption"}}}
    sizes = {"histories_per_batch": 500_000, "batches": 10}
    found = estimate({"model": "transport", "params": params} | sizes, seed=1)
    assert found.first.item() == pytest.approx(1e-3 * 0.3326 * (1 - 0.03 / 2), rel=0.005)
    agrees(found, "line", found.taken.item(), uncertainty=found.taken_std_error.item())


def test_a_pulse_in_water_dies_away_as_diffusion_says():
    """Pulsed experiments give v Sigma_a = 4880 /s, D = 36,000 cm2/s and C = 4000 cm4/s."""
    found = estimate(SPHERES["die_away"] | {"histories_per_batch": 20_000, "batches": 10}, seed=1)
    buckling = (np.pi / (10 + 0.33)) ** 2
    measured = 4880 + 36_000 * buckling - 4000 * buckling**2
    early, late = found.track.values[[-7, -5]]  # from 0.1 and from 0.3 ms
    assert np.log(early / late) / 2e-4 == pytest.approx(measured, rel=0.06)
