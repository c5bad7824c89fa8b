import numba
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from mcpipe import StudyError, estimate
from mcpipe.fields import validate
from mcpipe.generators.base import Seed
from mcpipe.generators.lcg import LcgStream
from mcpipe.generators.modern import NumpyStream
from mcpipe.generators.number_theory import cycle_length, jump, spectral_test
from mcpipe.generators.registry import AnyGenerator
from mcpipe.generators.repairs import LECUYER, LecuyerStream, ShuffledStream
from mcpipe.generators.reservoir import Reservoir

M31 = 2**31 - 1
EVERY_KIND = [
    *("sfc64", "pcg64", "philox", "mt19937", "randu", "minstd", "lecuyer", "knuth_b"),
    {"kind": "lcg", "a": 6364136223846793005, "c": 1442695040888963407, "m": "2^64"},
    {"kind": "shuffled", "generator": "randu", "table": 97},
    {"kind": "shuffled", "generator": "pcg64"},
    {"kind": "combined", "generators": ["minstd", "minstd"], "operation": "xor"},
    {"kind": "combined", "generators": ["randu", "minstd"], "operation": "-"},
    {"kind": "combined", "generators": ["randu", "sfc64"]},
]


def generator(given):
    return validate(AnyGenerator, given)


def test_known_values():
    assert LcgStream(7, 0, 10, 3).integers(5).tolist() == [1, 7, 9, 3, 1]
    randu = LcgStream(*generator("randu").recurrence, 1)
    assert randu.integers(4).tolist() == [65539, 393225, 1769499, 7077969]
    assert LcgStream(*generator("minstd").recurrence, 1).integers(10_000)[-1] == 1043618065
    assert LcgStream(48271, 0, M31, 1).integers(10_000)[-1] == 399268537
    lecuyer = LecuyerStream(*(LcgStream(a, 0, m, 1) for a, m in LECUYER))
    assert lecuyer.integers(10_000)[-1] == 2060321752
    knuth_b = ShuffledStream(LcgStream(16807, 0, M31, 1), 256, 1, M31)
    assert round(knuth_b.uniforms(10_000)[-1] * M31) == 1112339016
    twister = generator("mt19937").bits()
    twister.state = {
        "bit_generator": "MT19937",
        "state": np.random.RandomState(5489).get_state(False)["state"],
    }
    assert (
        NumpyStream(twister).numpy().integers(2**32, size=10_000, dtype=np.uint32)[-1] == 4123659995
    )


def test_known_periods_and_spectral_values():
    assert [generator(name).period for name in ("randu", "minstd")] == [2**29, M31 - 1]
    assert generator({"kind": "lcg", "a": 7, "m": 10}).period == 4
    assert generator(EVERY_KIND[8]).period == 2**64
    assert [spectral_test(65539, 2**29, t) for t in range(3, 7)] == [118, 116, 116, 116]
    assert [spectral_test(16807, M31, t) for t in range(3, 7)] == [408197, 21682, 4439, 895]


@given(st.data(), st.integers(3, 2**63) | st.sampled_from([2**64, 2**63 - 25, 2**32]))
def test_any_modulus_is_exact(data, m):
    a, c, x = (data.draw(st.integers(low, m - 1)) for low in (2, 0, 0))
    found = LcgStream(a, c, m, x).integers(20).tolist()
    assert jump(a, c, m, x, 20) == found[-1]
    assert found == [x := (a * x + c) % m for _ in range(20)]


@given(st.data(), st.integers(3, 500))
def test_cycle_length_by_brute_force(data, m):
    a, c, x = (data.draw(st.integers(low, m - 1)) for low in (2, 0, 0))
    length, seen = cycle_length(a, c, m, x), {}
    while x not in seen:
        seen[x], x = len(seen), (a * x + c) % m
    assert length == len(seen) - seen[x]


@pytest.mark.parametrize("given", EVERY_KIND, ids=str)
def test_every_generator_drives_a_users_model(given, agrees):
    def model(rng, n):
        draws = {"u": rng.random(n), "z2": rng.normal(size=n) ** 2, "die": rng.integers(1, 7, n)}
        return draws | {"big": rng.integers(2**40, size=n) / 2**40}

    found = estimate({"model": model, "generator": given, "histories_per_batch": 5000}, seed=1)
    for tally, truth in {"u": 0.5, "z2": 1, "die": 3.5, "big": 0.5}.items():
        agrees(found, tally, truth)
    u = generator(given).stream(Seed(1)).uniforms(20_000)
    assert 0 < u.min() < u.max() < 1
    assert scipy.stats.kstest(u, "uniform").pvalue > 1e-4


def test_a_users_own_numba_code_can_draw_from_a_classic_generator():
    ours = numba.njit(lambda rng: rng.random(5))(generator("randu").stream(Seed(1)).numpy())
    np.testing.assert_array_equal(ours, generator("randu").stream(Seed(1)).uniforms(5))


def test_randus_planes_show_in_a_model_and_in_a_users_own():
    def model(rng, n):
        return {"integral": np.cos(2 * np.pi * rng.random((n, 3)) @ [9, -6, 1])}

    params = {"f": "cos(2 * pi * (9 * x - 6 * y + z))", "over": dict.fromkeys("xyz", [0, 1])}
    for experiment in ({"model": model}, {"model": "integral", "params": params}):
        sweep = {"sweep": {"generator": ["randu", "sfc64"]}, "histories_per_batch": 1e4}
        assert estimate(experiment | sweep, seed=1).integral.values == pytest.approx(
            [1, 0], abs=0.01
        )


def test_uniforms_are_never_0_or_1_even_when_the_state_is():
    assert LcgStream(5, 1, 16, 0).uniforms(16).min() > 0
    assert LcgStream(3, 2**64 - 1, 2**64, 0).uniforms(1)[0] < 1


def test_batches_get_disjoint_stretches_until_the_warning_says_otherwise():
    small = {"kind": "lcg", "a": 75, "m": 65537}
    params = {"f": "x", "over": {"x": [0, 1]}}
    for histories, overlap in ((1500, False), (3000, True), (70_000, True)):
        streams = [generator(small).stream(Seed(1, batch=i)) for i in range(20)]
        numbers = np.concatenate([stream.uniforms(histories) for stream in streams])
        assert (len(set(numbers)) < len(numbers)) == overlap
        experiment = {"model": "integral", "params": params, "histories_per_batch": histories}
        found = estimate(experiment | {"generator": small}, seed=1)
        assert ("period is too short" in found.case_warnings.item()) == overlap
        assert (found.integral_quality != "reliable") == overlap


def test_a_failure_while_numpy_draws_is_not_lost():
    reservoir = Reservoir(lambda out: 1 / 0)
    reservoir.numpy().random(3)
    with pytest.raises(ZeroDivisionError):
        reservoir.check()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("pcg", "did you mean 'pcg64'"),
        ({"kind": "lcg", "a": 11, "m": 10}, "a: must be above 1"),
        ({"kind": "lcg", "a": 2, "m": 1024}, "sticks"),
        ({"kind": "combined", "generators": ["randu", "mnstd"]}, r"generators\[1\].*'minstd'"),
    ],
)
def test_mistakes(given, message):
    with pytest.raises(StudyError, match=message):
        generator(given)
