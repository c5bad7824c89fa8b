"""The user's function as a model: its arguments, its results, and the files that it depends on."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

from mcpipe import SimulationError, StudyError
from tests import helpers

simulate = partial(helpers.simulate, batches=2, histories_per_batch=50)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda n: np.ones(n), "must return a mapping"),
        (lambda n: {"t": 1.0}, "one row for each"),
        (lambda n: {"t": np.ones(n + 1)}, "one row for each"),
        (lambda n: {"t": np.ones((3, n))}, "one row for each.*transpose the array"),
        (lambda n: {"t": np.ones((n, 0))}, "its rows are empty"),
        (lambda n: {"t": np.ones(n) * 1j}, "real numbers"),
        (lambda n: {"t": np.ones((n, n))}, "changed its axes"),
        (lambda n: {f"t{n}": np.ones(n)}, "only some of the time"),
        (lambda n: {"a/b": np.ones(n)}, "cannot be a name"),
        (lambda n: {"t": xr.DataArray(np.ones((n, 2)), dims=("h", "E/MeV"))}, "contain no slash"),
        (lambda n: {"t": np.ma.masked_all(n)}, "masked"),
        (lambda n: 1 / 0, "batch 0: ZeroDivisionError.*test_function.py"),
    ],
)
def test_what_a_model_gets_wrong_is_named(returned, message):
    with pytest.raises(SimulationError, match=message):
        simulate(lambda rng, n: returned(n))


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (lambda rng, n: {"y": rng.random(n).mean()}, {}),
        (lambda rng, n: rng.random(n).mean(), {}),
        (lambda rng: {"y": rng.random()}, {}),
        (lambda rng, size: {"y": rng.random(size)}, {"size": 5}),
    ],
    ids=["one mean", "a bare number", "no n", "n as a parameter"],
)
def test_a_chain_is_not_advised_to_turn_vectorized_off(model, params, correlated):
    with pytest.raises((SimulationError, StudyError)) as caught:
        simulate(model, params, correlated=correlated)
    assert ("vectorized: false" in str(caught.value)) != correlated
    assert ("a row for each step" in str(caught.value)) == correlated


def test_blocks_are_bounded_and_shrink_for_wide_tallies():
    seen = []

    def model(rng, n, width):
        seen.append((n, n * width))
        return {"t": np.zeros((n, width))}

    simulate(model, params={"width": 1}, histories_per_batch=10**5)
    simulate(model, params={"width": 20_000}, histories_per_batch=200)
    assert np.max(seen, axis=0).tolist() <= [8192, 2**19]
    assert sum(n for n, _ in seen) == 2 * (10**5 + 200)


def test_arguments_take_the_type_that_the_function_declares():
    def model(rng, n, count: int, rate: float, name: str, scale=1.0, extra=None):
        assert [type(x) for x in (count, rate, name, scale)] == [int, float, str, float]
        extra.append(1)
        return {"t": np.full(n, count * rate * scale * len(extra))}

    params = {"count": "1e3", "rate": 2, "name": 5, "Scale": "1 / 2", "extra": []}
    assert simulate(model, params=params).t == 1000
    with pytest.raises(StudyError, match="params.cont: .*did you mean 'count'"):
        simulate(model, params={"cont": 1})
    with pytest.raises(StudyError, match="params.rate: is missing"):
        simulate(model, params={"count": 1})


def test_a_value_at_its_default_moves_no_stream():
    def model(rng, n, option=3):
        return {"t": rng.random(n)}

    assert (
        simulate(model).t
        == simulate(model, params={"option": 3.0}).t
        != simulate(model, params={"option": 4}).t
    )


MODEL = """
    import numpy as np

    def simulate(rng, n):
        import helper
        return {"t": np.full(n, helper.VALUE)}
"""


def test_edits_and_modules_of_the_same_name_do_not_mix_in_one_process(project):
    for folder, value in (("a", 1), ("b", 2)):
        project.write(f"{folder}/random.py", MODEL)
        project.write(f"{folder}/helper.py", f"VALUE = {value}")
    assert [simulate(f"{folder}/random.py:simulate").t for folder in "aba"] == [1, 2, 1]
    project.edit("a/helper.py", "1", "7")
    assert simulate("a/random.py:simulate").t == 7


def test_a_package_beside_the_study_is_fingerprinted_through_relative_imports(project):
    project.write("lab/__init__.py", "")
    project.write("lab/model.py", MODEL.replace("import helper", "from . import helper"))
    project.write("lab/helper.py", "from .deep.value import VALUE")
    project.write("lab/deep/value.py", "VALUE = 1")
    project.write("lab/unused.py", "")
    before = simulate("lab.model:simulate")
    project.write("lab/unused.py", "x = 1")
    assert simulate("lab.model:simulate").case_fingerprint == before.case_fingerprint
    project.edit("lab/deep/value.py", "1", "2")
    after = simulate("lab.model:simulate")
    assert (before.t, after.t) == (1, 2)
    assert after.case_fingerprint != before.case_fingerprint


def test_data_files_are_fingerprinted_or_else_reported(project):
    project.write("value.txt", "3")
    project.write(
        "model.py",
        """
        import numpy as np

        def simulate(rng, n, table=None):
            return {"t": np.full(n, float(open(table or "value" + ".txt").read()))}
        """,
    )
    assert "value.txt" in simulate("model.py:simulate").case_warnings.item()
    for tracked in ({"params": {"table": "value.txt"}}, {"files": ["value.txt"]}):
        before = simulate("model.py:simulate", **tracked)
        project.write("value.txt", f"{before.t.item() + 1}")
        assert simulate("model.py:simulate", **tracked).case_fingerprint != before.case_fingerprint
        assert "value.txt" not in before.case_warnings.item()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def simulat(rng, n): ...", "did you mean 'simulat'"),
        ("def simulate(rng): ...", "two arguments"),
        ("def simulate(rng, n)", "SyntaxError"),
        ("import absent_module", "No module named 'absent_module'.*model.py:1"),
    ],
)
def test_a_model_that_cannot_be_loaded_is_a_mistake_in_the_study(project, source, message):
    project.write("model.py", source)
    with pytest.raises(StudyError, match=message):
        simulate("model.py:simulate")


def test_a_users_own_numba_cache_cannot_go_stale(project):
    project.write("helper.py", "import numba\n@numba.njit(cache=True)\ndef scale(): return 1.0")
    project.write(
        "model.py",
        """
        import numba
        from helper import scale

        @numba.njit(cache=True)
        def scaled(u): return 0 * u + scale()

        def simulate(rng, n): return {"t": scaled(rng.random(n))}
        """,
    )
    assert simulate("model.py:simulate").t == 1
    project.edit("helper.py", "1.0", "9.0")
    assert simulate("model.py:simulate").t == 9


def test_inputs_that_python_does_not_see_or_reads_at_import(project):
    project.write("../common/physics_elsewhere.py", "")
    project.write("k.txt", "1")
    xr.Dataset({"x": 1}).to_netcdf("xs.nc")
    project.write(
        "model.py",
        """
        import sys, netCDF4, numpy as np
        sys.path.insert(0, "../common")
        import physics_elsewhere
        K = np.loadtxt("k.txt")

        def simulate(rng, n):
            with netCDF4.Dataset("xs.nc") as file:
                return {"t": np.full(n, K * file["x"][:])}
        """,
    )
    before = simulate("model.py:simulate", files="k.txt")
    assert "physics_elsewhere.py" in before.case_warnings.item()
    xr.Dataset({"x": 2}).to_netcdf("xs.nc")
    assert simulate("model.py:simulate", files="k.txt").case_fingerprint != before.case_fingerprint
    project.write("k.txt", "5")
    assert simulate("model.py:simulate", files="k.txt").t == 10


def test_moving_a_project_keeps_its_fingerprints(project, monkeypatch):
    found = set()
    for place in ("here", "there/deeper"):
        project.write(f"{place}/models/m.py", "def simulate(rng, n): return {'t': rng.random(n)}")
        monkeypatch.chdir(project.write(f"{place}/studies/s", "").parent)
        found.add(simulate("../models/m.py:simulate").case_fingerprint.item())
    assert len(found) == 1
