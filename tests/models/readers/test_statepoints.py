"""OpenMC's statepoints, written here by hand so that every number in them is known."""

import h5py
import numpy as np
import pytest

from mcpipe import SimulationError
from tests.helpers import simulate

pytestmark = pytest.mark.usefixtures("project")

MESH = {"type": b"mesh", "n_bins": 2, "bins": 1}
CELLS = {"type": b"cell", "n_bins": 2, "bins": [7, 3]}


def write(*filters, score=b"flux", **changes):
    """Write four realisations of a tally whose mean in bin i is i + 1, in OpenMC's order."""
    size = int(np.prod([each["n_bins"] for each in filters]))
    run = {"run_mode": b"fixed source", "current_batch": 4, "n_realizations": 4, "n_particles": 50}
    with h5py.File("statepoint.h5", "w") as file:
        file.attrs.update(filetype=np.bytes_("statepoint"), tallies_present=1)
        file.update(run | changes, seed=1, global_tallies=np.full((4, 3), 2.0))
        file.create_group("tallies").attrs["ids"] = [1]
        file.create_group("tallies/meshes/mesh 1").update(
            type=b"regular", dimension=[2, 1, 1], lower_left=[-6.0, -1, -1], upper_right=[6.0, 1, 1]
        )
        for i, each in enumerate(filters):
            file.create_group(f"tallies/filters/filter {i}").update(each)
        tally = file.create_group("tallies/tally 1")
        tally.update(name=b"t", n_filters=len(filters), filters=np.arange(len(filters)))
        tally.update(n_realizations=4, nuclides=[b"total"], score_bins=[score])
        tally["results"] = 4.0 * np.arange(1, size + 1).reshape(-1, 1, 1) * [1, 0]


def read():
    return simulate("files", {"pattern": "statepoint.h5"})


@pytest.mark.parametrize(("combined", "k_eff"), [(1.02, 1.02), (np.nan, 1.05)])
def test_an_eigenvalue_run_counts_only_its_active_generations(combined, k_eff):
    run = {"run_mode": b"eigenvalue", "current_batch": 7, "n_inactive": 3}
    k = [9.0] * 6 + [1.0, 1.1] * 4
    write(CELLS, **run, generations_per_batch=2, k_generation=k, k_combined=[combined, 0.01])
    found = read()
    assert found.k_eff.item() == pytest.approx(k_eff)
    assert found.batch_histories[0] == 50 * 4 * 2


def test_a_statepoint_of_inactive_batches_is_refused():
    write(CELLS, run_mode=b"eigenvalue", n_inactive=4, generations_per_batch=1)
    with pytest.raises(SimulationError, match="before the first active batch"):
        read()


def test_the_last_filter_varies_fastest():
    particles = {"type": b"particle", "n_bins": 2, "bins": [b"neutron", b"photon "]}
    instances = {"type": b"cellinstance", "n_bins": 2, "bins": [[5, 0], [5, 1]]}
    write(CELLS, particles, instances)
    tally = read().t
    assert tally.sel(cell=7, particle="photon", cellinstance="5:0") == 3
    assert tally.sel(cell=3, particle="neutron", cellinstance="5:1") == 6


def test_a_translated_mesh_has_its_coordinates_in_the_world():
    write(MESH | {"translation": [10.0, 0, 0]})
    assert read().t.sel(x=[7, 13]).values.tolist() == [1, 2]


def test_the_currents_through_the_faces_of_a_mesh():
    write(MESH | {"type": b"meshsurface", "n_bins": 24}, score=b"current")
    tally = read().t
    assert tally.sel(x=-3, crossing=["x_min out", "x_max in"]).values.tolist() == [1, 4]
    assert tally.sel(x=3, crossing=["y_min out", "z_max in"]).values.tolist() == [17, 24]
