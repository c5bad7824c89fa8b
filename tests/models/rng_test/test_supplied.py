"""`rng_test` on short samples, files and the user's generators; and pinned LCGs."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from mcpipe import SimulationError, StudyError, load
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.registry import AnyGenerator
from tests import helpers

GENERATORS = """
    import random

    def randu(seed):
        while True:
            seed = 65539 * seed % 2**31
            yield seed

    def twister(n, seed):
        rng = random.Random(seed)
        return [rng.randrange(2**31) for _ in range(n)]

    _rng = random.Random(1)

    def one_at_a_time():
        return _rng.randrange(2**31)

    def too_few(n):
        return [1] * 5
"""


simulate = partial(helpers.simulate, "rng_test")


def verdicts(found):
    return dict(zip(found.test.values, found.test_verdict.values, strict=True))


def test_an_lcg_lists_its_sequence_from_a_given_start():
    lcg = {"kind": "lcg", "a": 7, "c": 0, "m": 10, "start": 3}
    found = simulate(generator=lcg, histories_per_batch=12)
    assert list(found.sequence.values[:5]) == ["3", "1", "7", "9", "3"]
    assert (
        "The sequence is 3, 1, 7, 9, and then 3 again; its period is 4" in found.case_notes.item()
    )
    assert list(validate(AnyGenerator, lcg).stream(Seed(5)).uniforms(4)) == [0.1, 0.7, 0.9, 0.3]
    minstd = validate(AnyGenerator, {"kind": "minstd", "start": 1})
    assert minstd.stream(Seed(5)).integers(10_000)[-1] == 1043618065  # Park and Miller's check


@pytest.mark.parametrize(("start", "message"), [(0, "sticks"), (2**31, "below the modulus")])
def test_a_start_that_cannot_serve(start, message):
    with pytest.raises(StudyError, match=f"start: .*{message}"):
        validate(AnyGenerator, {"kind": "randu", "start": start})


def test_a_second_generator_addresses_the_shuffle():
    source, address = {"kind": "randu", "start": 1}, {"kind": "minstd", "start": 1}
    shuffled = {"kind": "shuffled", "generator": source, "address": address, "table": 8}
    x = [pow(65539, i, 2**31) / 2**31 for i in range(1, 109)]
    table, expected = x[:8], []
    for i, fresh in enumerate(x[8:], start=1):
        pick = 8 * pow(16807, i, 2**31 - 1) // (2**31 - 1)
        expected.append(table[pick])
        table[pick] = fresh
    assert list(validate(AnyGenerator, shuffled).stream(Seed(0)).uniforms(100)) == expected
    mended = simulate(generator={"kind": "shuffled", "generator": "randu", "address": "sfc64"})
    assert verdicts(mended)["serial_3d"] == "pass"


@pytest.mark.parametrize(
    "write",
    [
        lambda u: "\n".join(f"{x:.6f}" for x in u),
        lambda u: "# drawn by hand\nu\n" + ", ".join(f"{x:.6f}" for x in u),
        lambda u: "\r\n".join(f"{x:.6f}".replace(".", ",") for x in u),
    ],
)
def test_a_short_file_gets_the_tests_that_it_can(project, write):
    u = np.random.default_rng(3).random(100).round(6)
    project.write("u.txt", write(u))
    found = simulate({"numbers": "u.txt", "bins": 10})
    exact = stats.chisquare(np.histogram(u, 10, (0, 1))[0]).pvalue
    assert found.test_p_value.sel(test="chi_square") == pytest.approx(exact)
    ks = stats.kstest(u, "uniform").pvalue
    assert found.test_p_value.sel(test="kolmogorov_smirnov") == pytest.approx(ks, rel=0.02)
    assert list(verdicts(found).values()) == ["pass"] * 3 + ["not run"] * 6
    assert "serial_3d (288)" in found.case_notes.item()


@pytest.mark.parametrize(
    ("modulus", "count", "write"),
    [
        (6, 600, lambda x: str(x.tolist())),
        (100, 1000, lambda x: "\n".join(f"{a},{b}" for a, b in x.reshape(-1, 2))),
        (256, 30_000, lambda x: " ".join(map(str, x))),
        (2**31, 1000, lambda x: "\n".join(f'"{a:,}"' for a in x)),
    ],
)
def test_fair_integers_pass_however_coarse_and_loaded_ones_fail(project, modulus, count, write):
    x = np.random.default_rng(3).integers(0, modulus, count)
    project.write("x.txt", write(x))
    found = simulate({"numbers": "x.txt", "modulus": modulus})
    assert found.batch_histories.item() == count
    assert "fail" not in verdicts(found).values()
    x[::5] = 0
    project.write("x.txt", write(x))
    assert verdicts(simulate({"numbers": "x.txt", "modulus": modulus}))["chi_square"] == "fail"


def test_rounded_numbers_pass(project):
    u = np.random.default_rng(3).random(50_000)
    project.write("u.txt", "0\n" + "\n".join(f"{x:.2f}" for x in u))
    found = simulate({"numbers": "u.txt"})
    assert (found.batch_histories.item(), set(verdicts(found).values())) == (50_000, {"pass"})


@pytest.mark.slow
def test_runs_from_one_start_are_not_pooled(project):
    for seed in (1, 2):
        experiment = (
            "{model: sample, params: {distribution: 1}, generator: {kind: randu, start: 1}}"
        )
        study = f"{{seed: {seed}, figures: {{formats: []}}, experiments: {{e: {experiment}}}}}"
        project.call("run", project.write(f"s{seed}.yaml", study))
    shown = project.call("merge", "results/s1", "results/s2", "--output", "both", status=1).stderr
    assert "has a `start`" in shown


@pytest.mark.slow
def test_a_file_through_the_pipeline_and_after_an_edit(project):
    study = "{seed: 1, experiments: {e: {model: rng_test, params: {numbers: u.npy}}}}"
    project.write("config.yaml", study)
    u = np.random.default_rng(3).random(30_000)
    np.save("u.npy", u)
    project.call("run")
    assert set(verdicts(load("results/config", "e")).values()) == {"pass"}
    np.save("u.npy", np.sort(u))
    assert "fails these tests" in "".join(
        vars(project.call("run"))[k] for k in ("stdout", "stderr")
    )
    assert verdicts(load("results/config", "e"))["lag_correlation"] == "fail"


def test_the_users_own_generators(project):
    project.write("own.py", GENERATORS)

    def own(name):
        return simulate({"numbers": f"own.py:{name}", "modulus": 2**31}, histories_per_batch=40_000)

    assert verdicts(own("randu"))["birthday_spacings"] == "fail"
    assert set(verdicts(own("twister")).values()) == {"pass"}
    unseeded = own("one_at_a_time")
    assert (unseeded.sizes["batch"], set(verdicts(unseeded).values())) == (1, {"pass"})
    with pytest.raises(SimulationError, match="gave 5 numbers"):
        own("too_few")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3 1 7 9 " * 5, "number 1 is 3, .* give their `modulus`"),
        ("0.5\n" * 20 + "oops", "line 21 of u.txt"),
        ("u = " + "0.5 " * 20, "line 1 of u.txt"),
        ("a,b\nn/a,0.5\n" + "0.5,0.5\n" * 20, "line 2 of u.txt"),
        ("0.5 0.25", "has 2 numbers"),
    ],
)
def test_a_file_that_cannot_be_tested(project, text, message):
    project.write("u.txt", text)
    with pytest.raises(StudyError, match=f"numbers: .*{message}"):
        simulate({"numbers": "u.txt"})


@pytest.mark.slow
def test_short_batches_raise_false_alarms_at_the_stated_rate():
    sweep = {"histories_per_batch": list(range(24, 1224, 8))}
    found = simulate({"false_alarm_rate": 0.5}, sweep=sweep)
    judged = found.test_verdict != "not run"
    alarms = int((found.test_verdict == "fail").sum())
    assert stats.binomtest(alarms, int(judged.sum()), 0.5 / 9).pvalue > 1e-3
