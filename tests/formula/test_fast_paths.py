"""Fused steps and vector sines, against NumPy's own operations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpipe.formula import Formula, Program, program
from mcpipe.formula.fusing import Fused

AWKWARD = [0.0, -0.0, np.inf, -np.inf, np.nan, 5e-324, 1e308, -1.0]
X = np.append(np.random.default_rng(1).normal(0, 3, 29), AWKWARD)
V = np.stack([X[::-1], X * 1e-3, np.roll(X, 5)])
FORMS = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "(-{})", "sqrt({})", "abs({})"]
FORMS += ["({})^2", "({})^3", "({})^4", "({})^-1", "exp({})", "max({}, {})", "sum({} * v)"]
FORMULAS = st.recursive(
    st.sampled_from(["x", "x", "v", "v[1]", "(x + 2)", "(0.1 * x)"]),
    lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts),
    max_leaves=12,
)


def values(text, fuse_after, inputs):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(program, "_FUSE_AFTER_POINTS", fuse_after)
        run = Program(Formula(text), {"x": (), "v": (3,)}, {})
        return run(inputs, len(inputs["x"])).copy()


@given(FORMULAS, st.sampled_from([slice(None), slice(3), slice(None, None, 2)]))
@settings(max_examples=60)
def test_fusing_changes_no_bit(text, part):
    inputs = {"x": X.copy()[part], "v": V.copy()[:, part]}
    fused, stepwise = values(text, 1, inputs), values(text, 2**62, inputs)
    assert np.array_equal(fused, stepwise, equal_nan=True)
    assert np.array_equal(np.signbit(fused[fused == 0]), np.signbit(stepwise[fused == 0]))
    assert np.array_equal(inputs["x"], X[part], equal_nan=True)


def test_a_formula_that_is_evaluated_often_is_fused(monkeypatch):
    ran, run = [], Fused.run
    monkeypatch.setattr(Fused, "run", lambda *given: ran.append(run(*given)) or ran[-1])
    found = values("4 / (1 + x^2)", 1, {"x": X[:29].copy()})
    assert ran == [True]
    assert np.array_equal(found, 4 / (1 + X[:29] ** 2))


@pytest.mark.parametrize("name", ["sin", "cos"])
@pytest.mark.parametrize("reach", [1e-5, 4, 1e3, 9e5, 1e12])
def test_sines_are_good_to_two_units_in_the_last_place(name, reach):
    x = np.random.default_rng(2).uniform(-reach, reach, 20_000)
    x[:5000] = np.round(x[:5000] / (np.pi / 2)) * (np.pi / 2)  # where the result is tiny
    exact = getattr(np, name)(x.astype(np.longdouble))
    found = values(f"{name}(x)", 2**62, {"x": x})
    assert (np.abs(found - exact) <= 2 * np.spacing(np.abs(found))).all()
