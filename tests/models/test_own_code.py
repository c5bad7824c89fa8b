"""Code as people write it: one history at a time, global generators, failures and pools."""

import random
import shlex
import subprocess
import warnings
from functools import partial

import numba
import numpy as np
import pytest
from scipy import stats

import mcpipe
from mcpipe import SimulationError, StudyError
from tests import helpers

simulate = partial(helpers.simulate, histories_per_batch=200)


def test_a_function_of_one_history_may_do_without_the_generator(agrees):
    def with_rng(rng, mean):
        return {"y": rng.normal(mean), "pair": [1, rng.random()]}

    def without(mean):
        return random.gauss(mean, 1)

    found = simulate(with_rng, vectorized=False, params={"mean": 3})
    agrees(found, "y", 3)
    assert found.pair.values == pytest.approx([1, 0.5], abs=0.02)
    agrees(simulate(without, vectorized=False, params={"mean": 3}), "value", 3)


def test_a_second_argument_that_is_no_count_of_histories_is_named():
    with pytest.raises(StudyError, match=r"second argument.*vectorized: false"):
        simulate(lambda rng, size: {"y": rng.normal(size=size).mean()}, params={"size": 5})


@numba.njit
def compiled(n):
    return np.random.random(n)


OWN = np.random.default_rng(7)


@pytest.mark.parametrize(
    "draw",
    [
        lambda n: [random.random() for _ in range(n)],
        lambda n: stats.uniform.rvs(size=n),
        compiled,
        lambda n: OWN.random(n),
    ],
    ids=["random", "scipy", "numba", "module-level"],
)
def test_global_generators_follow_the_seed_and_are_left_as_they_were(draw, agrees):
    before = random.getstate(), OWN.bit_generator.state
    first, again, other = (simulate(lambda rng, n: {"y": draw(n)}, seed=seed) for seed in (1, 1, 2))
    assert first.digest == again.digest != other.digest
    assert len(set(first.y_batch_mean.values)) == 20
    agrees(first, "y", 0.5)
    assert before == (random.getstate(), OWN.bit_generator.state)


def test_a_model_that_reseeds_itself_is_doubted():
    found = simulate(lambda rng, n: {"y": np.random.default_rng(rng.integers(3)).normal(5, 1, n)})
    assert found.y_quality == "doubtful"
    assert "repeat" in found.y_verdict.item()


def test_counts_that_repeat_by_chance_are_not():
    found = simulate(lambda rng, n: {"y": rng.random(n) < 0.3}, batches=200)
    assert found.y_verdict == "trusted"


@pytest.mark.parametrize("switch", ["no", "off", "False"])
def test_no_is_false_for_a_switch(switch):
    found = simulate(lambda rng, n, on=True: {"y": np.full(n, bool(on))}, params={"on": switch})
    assert found.y == 0


def fragile(rng, share=0.3):
    u = rng.random()
    if u < share / 2:
        raise ArithmeticError("no convergence")
    return {"y": np.nan if u < share else rng.normal(5, 2)}


def test_a_failure_stops_the_run_and_advises_skipping():
    with pytest.raises(SimulationError, match="on_failure: skip"):
        simulate(fragile, vectorized=False)


@pytest.mark.parametrize(("share", "size"), [(0.3, 200), (0.7, 3)], ids=["some", "whole batches"])
def test_means_and_errors_are_those_of_the_histories_that_succeeded(share, size, agrees):
    keys = {"params": {"share": share}, "histories_per_batch": size, "batches": 100}
    found = simulate(fragile, vectorized=False, on_failure="skip", keep="all", **keys)
    rows = mcpipe.rows(found)
    assert found.y.item() == pytest.approx(rows.y.mean(), rel=1e-12)
    assert found.y_history_std_error.item() == pytest.approx(rows.y.sem(), rel=0.01)
    assert found.y_std_error.item() == pytest.approx(rows.y.sem(), rel=0.3)  # 4 sd of an error
    agrees(found, "failed", share)
    lines = found.case_warnings.item().splitlines()
    assert len(lines) == 2 and any("no convergence" in line for line in lines)
    assert sum(int(line.split()[0].replace(",", "")) for line in lines) == rows.y.isna().sum()


def test_a_python_warning_is_shown_once():
    def model(rng):
        warnings.warn("singular fit", stacklevel=1)
        return rng.random()

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert simulate(model, vectorized=False).case_warnings.item().count("singular fit") == 1


def test_the_command_beside_a_failure_stops_the_debugger_at_it(project):
    project.write(
        "m.py",
        """
        def one(rng, limit):
            u = rng.random()
            assert u > limit, "too small"
            return u
        """,
    )
    experiment = {"model": "m.py:one", "vectorized": False, "on_failure": "skip"}
    experiment |= {"histories_per_batch": 200, "sweep": {"limit": [0.001, 0.002]}}
    project.write("s.yaml", repr({"seed": 1, "experiments": {"experiment": experiment}}))
    warning = simulate(**experiment).case_warnings.values[1]
    words = shlex.split(warning.partition("mcpipe debug STUDY")[2])
    done = subprocess.run(
        project.command("debug", "s.yaml", *words),
        input="p 'seen', u < limit\nc\n",
        capture_output=True,
        text=True,
    )
    assert "('seen', True)" in done.stdout, done.stderr


POOLS = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

np.random.seed(1)
kept = {}


def work(seed, n):
    return np.random.default_rng(seed).normal(1, 1, (n, 20_000)).mean(axis=1)


def serial(rng, n):
    return {"y": work(np.random.randint(2**62), n)}


def pooled(rng, n, start):
    if start not in kept:
        kept[start] = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context(start))
    return {"y": kept[start].submit(work, rng.integers(2**62), n).result()}
"""


@pytest.mark.slow
def test_pools_work_and_their_time_counts(project, agrees):
    project.write("m.py", POOLS)
    project.write(
        "s.yaml",
        """
        seed: 1
        figures: {formats: []}
        defaults: {histories_per_batch: 200, batches: 10, batches_per_job: 5}
        experiments:
          serial: {model: m.py:serial}
          pooled: {model: m.py:pooled, sweep: {start: [fork, spawn]}}
        """,
    )
    project.call("run", "s.yaml", "--cores", 2, timeout=300)
    serial, pooled = (mcpipe.load("results/s", name) for name in ("serial", "pooled"))
    agrees(pooled, "y", 1)
    assert len(set(serial.y_batch_mean.values)) == 10  # in spite of the seed at the top
    share = pooled.batch_cpu_seconds.sum("batch") / serial.batch_cpu_seconds.sum()
    assert (share > 0.4).all()  # the waiting parent alone uses far less


def test_a_masked_integrand_is_refused(project):
    project.write("m.py", "import numpy as np\ndef f(x):\n    return np.ma.log(x)")
    with pytest.raises((SimulationError, StudyError), match="masked"):
        simulate("integral", params={"f": "m.py:f", "over": {"x": [-1, 1]}})


def test_run_says_why_it_cannot_take_a_notebooks_function(project):
    with pytest.raises(StudyError, match=r"notebook.*mcpipe\.estimate"):
        mcpipe.run({"study": "s", "seed": 1, "experiments": {"e": {"model": "__main__:f"}}})


@pytest.mark.parametrize("failure", [np.nan, {"y": np.nan}])
def test_a_failed_history_may_return_a_bare_nan(failure, agrees):
    def replicate(rng):
        return failure if rng.random() < 0.25 else {"y": rng.random(3), "se": 1.0}

    found = simulate(replicate, vectorized=False, on_failure="skip")
    agrees(found, "failed", 0.25)
    agrees(found, "y", 0.5)


def test_generators_that_a_notebooks_function_holds_are_seeded_on_every_core():
    gauss, normal, frozen, own = (
        random.gauss,
        np.random.normal,
        stats.norm(),
        np.random.default_rng(),
    )

    def replicate():
        return {"a": gauss(0, 1), "b": normal(), "c": frozen.rvs(), "d": own.random()}

    study = {"model": replicate, "vectorized": False, "histories_per_batch": 20}
    one, two = (mcpipe.estimate(study, seed=1, cores=cores) for cores in (1, 2))
    assert one.digest == two.digest
    hidden = [own]
    with pytest.raises(StudyError, match="each process would repeat"):
        mcpipe.estimate(study | {"model": lambda: hidden[0].random()}, seed=1, cores=2)
