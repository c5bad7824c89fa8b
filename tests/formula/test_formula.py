import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcpipe import StudyError
from mcpipe.formula import Formula, Program, evaluate

X = np.linspace(0.05, 0.95, 7)
V = np.stack([X, X[::-1] / 2, X**2])


def values_of(text, **constants):
    return Program(Formula(text), {"x": (), "v": (3,)}, constants)({"x": X, "v": V}, len(X))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("4 / (1 + x^2)", 4 / (1 + X**2)),
        ("2 * x^2 + 1", 2 * X**2 + 1),
        ("-x^2", -(X**2)),
        ("2^x^2", 2 ** (X**2)),
        ("x**3 - x**4 + x**-1 + x**0.5", X**3 - X**4 + 1 / X + np.sqrt(X)),
        ("(x < 0.5) + (x < 0.7)", (X < 0.5) * 1.0 + (X < 0.7)),
        ("-(x > 0.5)", -1.0 * (X > 0.5)),
        ("0.2 < x <= 0.6", (X > 0.2) & (X <= 0.6)),
        ("x < 0.2 or not x < 0.8 and x != 1", (X < 0.2) | (X >= 0.8)),
        ("where(x > 0.5, log(x - 0.5), 7)", np.where(X > 0.5, np.log(abs(X - 0.5) + 1e-300), 7)),
        ("sum((v - 0.5)^2) + prod(v)", ((V - 0.5) ** 2).sum(0) + V.prod(0)),
        ("v[0] * v[-1] + (v * x)[1]", V[0] * V[2] + V[1] * X),
        ("max(v) + min(x, 0.5, v[1])", V.max(0) + np.minimum(np.minimum(X, 0.5), V[1])),
        ("sum(w * v) + w[1] + sum(w)", np.array([1, 2, 3]) @ V + 8),
        ("erf(x) + gamma(x)", [math.erf(x) + math.gamma(x) for x in X]),
        ("mean(v) + mean(w)", V.mean(0) + 2),
        ("kv(1.5, x)", np.sqrt(np.pi / (2 * X)) * np.exp(-X) * (1 + 1 / X)),
        ("kve(0.5, x)", np.sqrt(np.pi / (2 * X))),
        ("kn(2, x) / (k0(x) + 2 / x * k1(x))", np.ones(7)),
        ("lambda * x", 2 * X),
        ("x² − 1", X**2 - 1),
        ("3", np.full(7, 3)),
        ("x", X),
    ],
)
def test_values(text, expected):
    constants = {"w": [1, 2, 3], "lambda": 2}
    np.testing.assert_allclose(
        values_of(text, **constants), np.asarray(expected, float), rtol=1e-13
    )


def test_result_is_never_the_callers_array():
    assert not np.shares_memory(values_of("x"), X)


trees = st.recursive(
    st.sampled_from(["x", "v[1]", "2.5", "sum(v)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "abs", "-"]), inner)
    ),
)


@given(trees)
def test_reused_arrays_never_change_a_value(text):
    names = {"x": X, "v": V, "sin": np.sin, "sum": lambda v: v.sum(0)}
    np.testing.assert_allclose(values_of(text), eval(text, names), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "not allowed"),
        ("eval(x)", "unknown function"),
        ("x.__class__", "not allowed"),
        ("[y for y in v]", "only arithmetic"),
        ("(lambda: 1)()", "only arithmetic"),
        ("'a' * 3", "not allowed"),
        ("(y := 1)", "not allowed"),
        ("sin(x, out=x)", "not allowed"),
        ("np.sin(x)", r"did you mean 'sin\(...\)'"),
        ("sine(x)", "did you mean 'sin'"),
        ("xx + 1", "did you mean 'x'"),
        ("1,5 * x", "did you mean '1.5 \\* x'"),
        ("2x", "products with"),
        ("(x", "brackets"),
        ("v[3]", "from 0 to 2"),
        ("x[0]", "only a vector"),
        ("v + w", "sizes"),
        ("sin(x, x)", "takes 1 argument"),
        ("(" * 300 + "x" + ")" * 300, "deeper than the limit"),
        ("-" * 5000 + "x", "deeper than the limit"),
        ("+".join("x" * 2000), "deeper than the limit"),
        ("x+" * 6000 + "x", "characters long"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(StudyError, match=message):
        values_of(text, w=[1, 2])


def test_a_tower_of_powers_overflows_instead_of_hanging():
    assert evaluate(Formula("9**9**9**9")) == math.inf


def test_spelling_does_not_change_a_formula():
    assert Formula("4/(1+x^2)") == Formula("4.0 / (1e0 + x**2)") != Formula("4/(1+x^3)")


def test_the_mean_of_one_number_is_taken_for_a_mistake():
    with pytest.raises(StudyError, match="this is one number"):
        values_of("mean(x^2) - mean(x)^2")
