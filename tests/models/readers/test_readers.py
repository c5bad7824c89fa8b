"""Each format, from files written here as its documentation lays them out."""

import struct
import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest

from mcpipe import SimulationError
from mcpipe.study.document import Document
from tests.helpers import simulate


def read(name, content=None, **params):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return simulate("files", {"pattern": name} | params)


pytestmark = pytest.mark.usefixtures("project")


@pytest.mark.parametrize(
    ("text", "params", "dose"),
    [
        ("dose 1,5234\nflux 2,5e-3", {"decimal": ","}, 1.5234),
        ("dose;1,523", {}, 1.523),
        ("dose 12,148\nflux 1.5", {"decimal": "."}, 12148),
        ("n 10\ndose 1,25", {}, 1.25),
        ("dose 12,148\nflux 1.5", {}, 12148),
        ("dose\n1,5", {}, 1.5),
        ("dose = 1.5 +/- 0.1", {}, 1.5),
        ("runs 5\ndose 1.5 0.1", {"columns": ["value", "error"]}, 1.5),
        ("name error mean unit\ndose 0.1 1.5 Gy", {"columns": ["error", "value", "unit"]}, 1.5),
        ("dose 1.5 0.1", {"columns": "bins"}, [1.5, 0.1]),
        ("state,done\ndose,1.5\nlayer 1,0.25", {"tallies": "dose"}, 1.5),
    ],
)
def test_text(text, params, dose):
    assert read("a.txt", text, histories=1, **params).dose.values.tolist() == dose


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("dose 1,5234", "may be a decimal mark"),
        ("mean dose -1,5e-3\nflux 2,25", "may be a decimal mark"),
        ("hits 12,148\ndose 15", "decimals or thousands"),
        ("hits\t12,148\nruns\t3", "decimals or thousands"),
        ("dose ******\nflux 1.5", "in place of numbers"),
        ("dose 1.5 0.01", "like a value and its error"),
        ("dose,1,5234", "like a value and its error"),
        (bytes(range(256)) * 9, "it is binary"),
    ],
)
def test_text_that_could_be_misread_is_refused(content, message):
    with pytest.raises(SimulationError, match=message):
        read("a.txt", content, histories=1)


def program(script):
    params = {"run": ["sh", "-c", script, "{seed}"]}
    return simulate("command", params, batches=2)


def test_a_programs_two_numbers_are_never_two_bins_in_silence(monkeypatch, tmp_path):
    monkeypatch.setenv("MCPIPE_SCRATCH", str(tmp_path))
    with pytest.raises(SimulationError, match="like a value and its error"):
        program("echo dose 1.$0 0.02")
    assert "read as 2 bins" in program("echo dose 1.$0 0.9").case_warnings.item()
    assert "read as 3 bins" in program("echo dose 1.$0 0.02 1.5").case_warnings.item()


def test_binary_output_stays_out_of_messages(monkeypatch, tmp_path):
    monkeypatch.setenv("MCPIPE_SCRATCH", str(tmp_path))
    for ending in ("", "; exit 1"):
        with pytest.raises(SimulationError, match="stdout is binary, of 3,000 bytes") as caught:
            program(f"head -c 3000 {sys.executable}{ending}")
        assert "ELF" not in str(caught.value)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
def test_netcdf_that_was_not_written_in_full(kind):
    with netCDF4.Dataset("a.nc", "w", format=kind) as file:
        file.primaries = np.int32(40)
        file.createDimension("z", 30)
        file.createVariable("half", "f4", "z")[:10] = 1
        file.createVariable("never", "i4")
        file.createVariable("dose", "f8", "z")[:] = 2
    with pytest.raises(SimulationError, match="'half' holds netCDF's fill value.*'never' holds"):
        read("a.nc", histories="primaries")
    found = read("a.nc", histories="primaries", tallies="dose")
    assert (found.dose.sum(), found.batch_histories[0]) == (60, 40)
    with pytest.raises(SimulationError, match="truncated|NaN"):
        read("b.nc", Path("a.nc").read_bytes()[:-16], histories=1, tallies="dose")


def test_a_users_reader_may_return_a_dataset_and_its_failure_names_its_line(project):
    project.write(
        "parse.py",
        """
        import xarray as xr
        def read(path):
            n, *dose = map(float, path.read_text().split())
            variables = {"dose": ("z", dose, {"units": "Gy"}), "histories": n}
            return xr.Dataset(variables, {"z": [0.5, 1.5]})
        """,
    )
    found = read("a.out", "30 1 2", format="parse.py:read")
    assert (found.dose.sel(z=1.5), found.dose.units, found.batch_histories[0]) == (2, "Gy", 30)
    with pytest.raises(SimulationError, match="a.out cannot be used: .*ValueError.*parse.py:4"):
        read("a.out", "30 ***", format="parse.py:read")


def records(*parts):
    return b"".join(struct.pack("<i", len(p)) + p + struct.pack("<i", len(p)) for p in parts)


def fluka_file(primaries, *parts, merged=1):
    return records(struct.pack("<80s32sfiii", b"t", b"d", primaries, primaries, 0, merged), *parts)


def floats(values):
    return np.asarray(values, "<f4").tobytes(order="F")


def usrbin(name, kind, score, values, high=(4, 6, 8)):
    ranges = [x for h, n in zip(high, values.shape, strict=True) for x in (0, h, n, h / n)]
    layout = "<i10sii" + "ffif" * 3 + "ifff"
    return struct.pack(layout, 1, name.ljust(10), kind, score, *ranges, 0, 0, 0, 0), floats(values)


def test_flukas_binnings_each_have_their_own_mesh_and_units():
    box, tube = np.arange(24.0).reshape(2, 3, 4), np.arange(10.0).reshape(2, 1, 5)
    parts = [*usrbin(b"box", 10, 208, box), *usrbin(b"tube", 11, 208, tube, (1, 0, 5))]
    parts += usrbin(b"n", 10, 8, box)
    found = read("a_fort.21", content := fluka_file(20, *parts))
    assert (found.energy_box == 1000 * box).all()
    assert (found.energy_tube == 1000 * tube[:, 0]).all()
    assert (found.fluence_neutron == box).all()
    assert (found.energy_box.units, found.fluence_neutron.units) == ("MeV cm-3", "cm-2")
    assert found.energy_box.dims == ("x", "y", "z")
    assert found.r_bounds.values.tolist() == [[0, 0.5], [0.5, 1]]
    assert found.batch_histories[0] == 20
    with pytest.raises(SimulationError, match="truncated"):
        read("b_fort.21", content[:-9], format="fluka")
    Path("b_fort.21").write_bytes(fluka_file(60, *parts, merged=3))
    with pytest.raises(SimulationError, match="b_fort.21 cannot be used.*a merge of several runs"):
        read("*_fort.21")


def test_flukas_spectra_with_their_neutron_groups():
    head = struct.pack("<i10siiififfif", 2, b"n", -1, 8, 3, 1, 1, 0.02, 2, 2, 10)
    groups = struct.pack("<i", 3) + floats([0.02, 1e-3, 1e-6, 1e-9])
    found = read("a_fort.22", fluka_file(5, head, groups, floats([1, 2, 30, 40, 50])))
    assert found.fluence.values.tolist() == [1, 2]
    assert found.energy_bounds.values.ravel() == pytest.approx([0.02, 0.2, 0.2, 2])
    assert found.fluence_groups.values.tolist() == [50, 40, 30]
    layout = "<i10siiiifiiiffifffif"
    head = struct.pack(layout, 3, b"b", 1, 1, 2, 3, 1, 0, 0, 0, 0, 3, 3, 1, 0, 6, 2, 3)
    current = np.arange(6.0).reshape(3, 2)
    found = read("a_fort.23", fluka_file(5, head, floats(current)))
    assert (found.current == current).all()
    assert found.current.dims == ("energy", "solid_angle")


def test_the_fluka_example_with_a_stand_in_for_the_program(project, monkeypatch):
    project.say("init", "--template", "fluka")
    for i in range(2):
        dose = np.full((1, 1, 100), 1.0 + i)
        Path(f"{i}.bin").write_bytes(fluka_file(10_000, *usrbin(b"depth", 11, 228, dose)))
    stand_in = f"""#!/bin/sh
        test "$(grep ^START "$3.inp")" = "START         10000." || exit 1
        test "$(grep ^BEAM\\  "$3.inp" | cut -c71-)" = PROTON || exit 2
        cp "{project.path}/$(($(grep ^RANDOMIZ "$3.inp" | cut -c21-29) % 2)).bin" "$3"001_fort.21
    """
    project.write("bin/rfluka", stand_in).chmod(0o755)
    monkeypatch.setenv("PATH", str(project.path / "bin"), prepend=":")
    given = Document(Path("config.yaml")).data["experiments"]["bragg_peak"]
    found = simulate(**given)
    assert (found.dose.shape, found.dose.units) == ((2, 100), "MeV g-1")
    assert set(found.dose_batch_mean.values.ravel()) == {1000, 2000}
    with pytest.raises(SimulationError, match="ran 10,000 histories, not the 3,000"):
        project.edit("models/phantom.inp", "{histories:#10.0f}", "    10000.")
        simulate(**given | {"histories_per_batch": 3000})


def with_tokens(tokens):
    def token(tag, value):
        text = isinstance(value, str)
        array = np.atleast_1d(np.array(value.ljust(8), f"S{max(len(value), 8)}") if text else value)
        return struct.pack("<Q8sQ", tag, array.dtype.str.encode(), array.size) + array.tobytes()

    return b"xSH12AII" + b"1.0".ljust(16, b"\0") + b"".join(token(*pair) for pair in tokens)


def bdo(primaries, pages, z=(0.0, 3.0)):
    tokens = [(0x05, 2), (0xAA00, primaries), (0xE000, "MSH"), (0xE004, [2, 1, 3])]
    tokens += [(0xE002, [0.0, 0.0, z[0]]), (0xE003, [1.0, 1.0, z[1]]), (0xE009, "cm;cm;cm")]
    tokens.append((0xEE02, len(pages)))
    for kind, how, units, values in pages:
        tokens += [(0xDD30, kind), (0xDD32, how), (0xDDBC, units), (0xDDBB, values.ravel("F"))]
    return with_tokens(tokens)


def test_shieldhits_sums_become_means_and_its_ratios_are_refused():
    sums = np.arange(6.0).reshape(2, 3)
    for name, n in (("a", 10), ("b", 30)):
        pages = [(5, 2, "MeV/g", n * n * sums), (55, 1, "(nil)", n * sums), (6, 3, "keV/um", sums)]
        Path(f"{name}.bdo").write_bytes(bdo(n, pages))
    with pytest.raises(SimulationError, match=r"'dlet' is a ratio.*tallies: \[dose, count\]"):
        read("*.bdo")
    found = read("*.bdo", tallies=["dose", "count"])
    assert found.dose.values == pytest.approx((100 + 900) / 40 * sums)
    assert (found["count"] == sums).all()
    assert (found.dose.dims, found.dose.units) == (("x", "z"), "MeV/g")
    whole = Path("b.bdo").read_bytes()
    for content, message in (
        (whole[:-8], "truncated"),
        (whole[:-170], "truncated"),
        (bdo(30, pages, z=(0.0, 6.0)), "different bins"),
    ):
        Path("b.bdo").write_bytes(content)
        with pytest.raises(SimulationError, match=f"b.bdo cannot be used.*{message}"):
            read("*.bdo", tallies=["dose", "count"])


def test_a_statepoint_and_formulas_of_its_names():
    with h5py.File("statepoint.4.h5", "w") as file:
        file.attrs.update(filetype=np.bytes_("statepoint"), tallies_present=1)
        file.update(run_mode=b"fixed source", current_batch=4, n_realizations=4, n_particles=50)
        file.update(seed=1, global_tallies=np.full((4, 3), 2.0))
        file.create_group("tallies").attrs["ids"] = [9]
        energy = file.create_group("tallies/filters/filter 1")
        energy.update(type=b"energy", n_bins=2, bins=[0, 1.0, 1e6])
        tally = file.create_group("tallies/tally 9")
        tally.update(name=b"in core", n_filters=1, filters=[1], n_realizations=4)
        tally.update(nuclides=[b"total"], score_bins=[b"heating", b"nu-fission"])
        tally["results"] = np.stack([[[4, 8], [12, 16]], np.zeros((2, 2))], axis=-1)
    params, derived = {"pattern": "*.h5"}, {"births": "sum(in_core_nu_fission)"}
    found = simulate("files", params, derived=derived)
    assert found["in core_heating"].values.tolist() == [1, 3]
    assert (found["in core_heating"].units, found.births, found.leakage) == ("eV", 6, 0.5)
    assert found.batch_histories[0] == 200
    with pytest.raises(SimulationError, match="truncated"):
        read("cut.h5", Path("statepoint.4.h5").read_bytes()[:3000], format="openmc")


def usrtrack(name=b"det", particle=1, region=3, value=2.0):
    head = struct.pack("<i10siiififfif", 1, name.ljust(10), 1, particle, region, 1, 0, 0, 1, 1, 1)
    return head, floats([value])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"particle": 7}, "the particle of 'fluence' is PHOTON, but PROTON in a_fort.48"),
        ({"region": 4}, "the region of 'fluence' is 4, but 3 in a_fort.48"),
        ({"name": b"down"}, "the detector of 'fluence' is down, but det in a_fort.48"),
    ],
)
def test_flukas_scorers_are_not_taken_for_repeats(other, message):
    Path("a_fort.48").write_bytes(fluka_file(5, *usrtrack()))
    Path("b_fort.48").write_bytes(fluka_file(5, *usrtrack(value=3)))
    assert read("*_fort.*").fluence == 2.5
    Path("c_fort.49").write_bytes(fluka_file(5, *usrtrack(value=4, **other)))
    with pytest.raises(SimulationError, match=f"c_fort.49 cannot be used: {message}"):
        read("*_fort.*")


def test_flukas_cylinders_about_other_axes_are_not_merged():
    for name, y in (("a", 0), ("b", 5)):
        tube = usrbin(b"tube", 11, 208, np.full((2, 1, 2), 1.0 + y), (1, y, 5))
        Path(f"{name}_fort.21").write_bytes(fluka_file(5, *tube))
    with pytest.raises(SimulationError, match="the extent of 'energy'"):
        read("*_fort.21")


def test_flukas_merged_spectra_and_energy_fluences():
    statistics = b"STATISTICS" + struct.pack("<i", 1), floats([2, 0.1])
    assert read("a.trk", fluka_file(50, *usrtrack(), *statistics, merged=5)).fluence == 2
    found = read("b.trk", fluka_file(5, *usrtrack(particle=208)))
    assert (found.energy_fluence, found.energy_fluence.units) == (2, "GeV cm-2 GeV-1")
    both = read("c.trk", fluka_file(5, *usrtrack(b"n"), *usrtrack(b"e", 208, value=7)))
    assert (both.fluence_n, both.energy_fluence_e) == (2, 7)
    with pytest.raises(SimulationError, match="truncated"):
        read("d.trk", fluka_file(5, *usrtrack())[:-6])


def test_shieldhits_differential_axes_and_its_azimuth_have_their_own_units():
    def spectrum(filter_name):
        tokens = [(0x05, 2), (0xAA00, 10), (0xE000, "CYL"), (0xE004, [1, 2, 1]), (0xEE02, 1)]
        tokens += [(0xE002, [0.0, 0.0, 0.0]), (0xE003, [1.0, 2 * np.pi, 1.0]), (0xE009, "cm;cm;cm")]
        tokens += [(0xDD30, 2), (0xDD32, 2), (0xDDBC, "/cm^2/MeV"), (0xDDF0, filter_name)]
        tokens += [(0xDDD0, [1, 1]), (0xDDD2, [1.0, 0]), (0xDDD3, [4.0, 0]), (0xDDD4, [3, 1])]
        return with_tokens([*tokens, (0xDDD5, "/cm^2;MeV"), (0xDDBB, np.arange(6.0))])

    found = read("a.bdo", spectrum("protons"))
    assert (found.diff1.units, found.phi.units) == ("MeV", "rad")
    Path("b.bdo").write_bytes(spectrum("alphas"))
    with pytest.raises(SimulationError, match="the filter of 'fluence' is alphas, but protons"):
        read("*.bdo")


@pytest.mark.parametrize("name", ["old.bdo", "old.dat"])
def test_shieldhits_oldest_format_is_recognised(name):
    ranges, counts = struct.pack("<8d", 0, 0, 0, 1, 1, 3, 0, 0), [1, 1, 3, -1, 1, 0, 0, 0, 0, 0, 0]
    header = b"MSH".ljust(10), struct.pack("<i", 10), ranges, struct.pack("<11i", *counts)
    found = read(name, records(*header, struct.pack("<3d", 10, 20, 30)))
    assert found.energy.values.tolist() == [1, 2, 3]


def statepoint(name, seed, realizations=4, origin=None, **of_filter):
    with h5py.File(name, "w") as file:
        file.attrs.update(filetype=np.bytes_("statepoint"), tallies_present=1)
        file.attrs["openmc_version"] = [0, 15, 0]
        file.update(run_mode=b"fixed source", current_batch=4, n_particles=50, seed=seed)
        file.update(n_realizations=realizations, global_tallies=np.full((4, 3), 2.0))
        file.create_group("tallies").attrs["ids"] = [1]
        mesh = file.create_group("tallies/meshes/mesh 1")
        if origin:
            mesh.update(type=b"spherical", r_grid=[0, 1.0, 2], origin=origin)
            mesh.update(theta_grid=[0, np.pi], phi_grid=[0, 2 * np.pi])
        else:
            mesh.update(type=b"regular", dimension=[2, 1, 1])
            mesh.update(lower_left=[-6.0, -1, -1], upper_right=[6.0, 1, 1])
        file.create_group("tallies/filters/filter 1").update(
            type=b"mesh", n_bins=2, bins=1, **of_filter
        )
        tally = file.create_group("tallies/tally 1")
        tally.update(name=b"flux", n_filters=1, filters=[1], n_realizations=realizations)
        tally.update(nuclides=[b"total"], score_bins=[b"flux"])
        tally["results"] = np.full((2, 1, 2), 1 + seed / 7)


def test_a_rotated_mesh_has_axes_of_its_own_and_merges_only_with_its_like():
    quarter_turn = [0, 1.0, 0, -1, 0, 0, 0, 0, 1, 0, 0, 90]
    statepoint("a.h5", 100, rotation=quarter_turn, translation=[5.0, 0, 0])
    found = read("a.h5")
    assert (found.flux.dims, found.mesh_x.values.tolist()) == (("mesh_x",), [-3, 3])
    assert "along (0, 1, 0), (-1, 0, 0) and (0, 0, 1) from (5, 0, 0) cm" in found.case_notes.item()
    statepoint("b.h5", 200, rotation=[0, -1.0, 0, 1, 0, 0, 0, 0, 1], translation=[5.0, 0, 0])
    with pytest.raises(SimulationError, match="b.h5 cannot be used: the rotation of filter 1"):
        read("*.h5")


def test_spheres_about_other_origins_are_not_merged():
    statepoint("a.h5", 100, origin=[0, 0, 0.0])
    statepoint("b.h5", 200, origin=[0, 2, 0.0])
    with pytest.raises(SimulationError, match="the origin of .* is 0, 2, 0, but 0, 0, 0 in a.h5"):
        read("*.h5")


@pytest.mark.parametrize(("seeds", "shared"), [((1, 4, 100), True), ((1, 5, 9), False)])
def test_openmcs_seeds_must_be_further_apart_than_its_streams(seeds, shared):
    for seed in seeds:
        statepoint(f"{seed}.h5", seed)
    assert ("2 runs share random numbers" in read("*.h5").case_warnings.item()) == shared


def test_random_rays_inactive_batches_are_no_histories():
    statepoint("a.h5", 1, realizations=3)
    found = read("a.h5")
    assert found.batch_histories[0] == 150
    assert "not multiplied by the source's strength" in found.leakage.long_name


def test_the_batchs_number_is_a_poor_seed(monkeypatch, tmp_path):
    monkeypatch.setenv("MCPIPE_SCRATCH", str(tmp_path))
    params = {"run": ["sh", "-c", "echo dose 1.$0", "{batch}"]}
    found = simulate("command", params, batches=2)
    assert "Use {seed} in its place" in found.case_warnings.item()
    assert "{seed}" not in program("echo dose 1.$0").case_warnings.item()


def test_flukas_seeds_stay_below_its_limit(project, monkeypatch, tmp_path):
    monkeypatch.setenv("MCPIPE_SCRATCH", str(tmp_path))

    def seeds(card):
        project.write("deck.inp", card + " {seed}\n")
        run = ["sh", "-c", "echo seed $(cut -d' ' -f2 deck.inp)"]
        params = {"run": run, "templates": "deck.inp"}
        found = simulate("command", params, batches=12)
        return found.seed_batch_mean.values

    limited, free = seeds("RANDOMIZ"), seeds("SEED")
    assert limited.max() < 9e8 < free.max()
    assert len(set(limited)) == 12
    assert (limited == free)[free < 9e8].all()
