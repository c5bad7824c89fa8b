"""The battery of `rng_test` passes good generators and fails poor ones."""

from functools import partial

import pytest

from tests import helpers

simulate = partial(helpers.simulate, "rng_test", histories_per_batch=20_000)


def test_randu_fails_and_good_generators_pass():
    good = ["sfc64", "pcg64", "philox", "mt19937", "lecuyer"]
    found = simulate({}, histories_per_batch=60_000, sweep={"generator": [*good, "randu"]})
    assert (found.test_verdict.sel(generator=good) == "pass").all()
    randu = found.sel(generator="randu")
    assert randu.test_verdict.sel(test="serial_3d") == randu.spectral_verdict == "fail"
    assert randu.spectral_nu_squared.values[1:].tolist() == [118, 116, 116, 116]
    assert randu.period == 2**29


@pytest.mark.slow
def test_every_tests_p_values_are_uniform_for_a_good_generator():
    assert simulate({}, batches=1500).test_p_value.min() > 1e-3


def test_every_test_can_fail():
    poor = {
        "small a": {"kind": "lcg", "a": 3, "m": 2**31 - 1},
        "short": {"kind": "lcg", "a": 5, "m": 503},
    }
    found = simulate({}, sweep={"generator": poor})
    assert (found.test_verdict == "fail").any("generator").all()
