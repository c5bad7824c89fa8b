"""`variables`: one number that moves several."""

import sys
from pathlib import Path

import numpy as np
import pytest

from mcpipe import StudyError, estimate
from mcpipe.study.cases import resolve_experiment

SHELLS = {
    "model": "transport",
    "variables": {"core": 5, "outer": "core + 10"},
    "params": {
        "physics": "multigroup",
        "materials": {"core": {"capture": ["core / 10"]}},
        "geometry": [
            {"name": "outer", "shape": "sphere", "radius": "outer", "material": "void"},
            {"name": "core", "shape": "sphere", "radius": "core", "material": "core"},
        ],
        "source": {"position": [0, 0, "core / 5"]},
        "tallies": {"out": {"score": "escape"}},
    },
}
POWER = {"model": "integral", "params": {"f": "x^k", "over": {"x": [0, "top"]}}}


def cases(study):
    return resolve_experiment("e", study, 1, Path.cwd()).cases


def test_numbers_follow_a_variable_and_names_stay_names():
    small, large = cases(SHELLS | {"sweep": {"core": [5, 7.5]}})
    assert (small.label, large.label) == ("core=5", "core=7.5")
    assert [body["radius"] for body in large.params["geometry"]] == [17.5, 7.5]
    assert large.params["geometry"][1]["material"] == large.params["geometry"][1]["name"] == "core"
    assert large.params["materials"]["core"]["capture"] == [0.75]


def test_a_case_is_the_one_that_plain_numbers_give():
    plain = {"model": "integral", "params": {"f": "x", "over": {"x": [0, 6]}}}
    named = {"variables": {"a": 3}, "params": {"f": "x", "over": {"x": [0, "2 * a"]}}}
    assert cases(plain)[0].fingerprint == cases(plain | named)[0].fingerprint


def test_every_formula_may_name_one(agrees):
    study = POWER | {"variables": {"k": 1, "top": 2}, "sweep": {"k": [1, 2]}}
    study |= {
        "derived": {"scaled": "integral * (k + 1) / top^(k + 1)"},
        "reference": {"scaled": "top / 2"},
    }
    found = estimate(study | {"histories_per_batch": 1000}, seed=1)
    agrees(found, "integral", np.array([2, 8 / 3]))
    assert (abs(found.scaled_z) < 4).all()
    assert len(set(found.case_fingerprint.values)) == 2


def test_a_models_own_name_hides_a_variable(agrees):
    study = POWER | {"variables": {"k": 1, "top": 2, "x": 100}, "histories_per_batch": 1000}
    agrees(estimate(study, seed=1), "integral", 2)
    density = {"kind": "formula", "pdf": "exp(-t / tau)", "bounds": [0, "inf"]}
    study = {"model": "sample", "variables": {"tau": 3}, "params": {"distribution": density}}
    agrees(estimate(study | {"histories_per_batch": 1000}, seed=1), "value", 3)


def test_a_function_gets_numbers_of_the_right_type():
    def model(rng, n, size, rate, edges, label: str, word="n"):
        return {"y": rng.random(n)}

    given = {"size": "2 * n0", "rate": "1 / n0", "edges": [0, "n0"], "label": "n0", "word": "n0"}
    (case,) = cases({"model": model, "variables": {"n0": 4}, "params": given})
    assert repr(case.params) == repr(
        {"edges": [0, 4], "label": "n0", "rate": 0.25, "size": 8, "word": "n0"}
    )


def test_a_program_gets_them_through_its_parameters(project):
    run = [sys.executable, "-c", "print({seed})", "{width}"]
    study = {"model": "command", "variables": {"w": 1}, "params": {"run": run, "width": "2 * w"}}
    assert [case.params["width"] for case in cases(study | {"cases": [{"w": 2}, {"w": 0.25}]})] == [
        4,
        0.5,
    ]


def test_common_random_numbers_hold_along_a_variable():
    study = SHELLS | {"sweep": {"core": [5, 6]}}
    assert len({case.stream_key for case in cases(study)}) == 2
    first, second = cases(study | {"common_random_numbers": True})
    assert first.stream_key == second.stream_key
    assert first.fingerprint != second.fingerprint


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"variables": {"core": 5, "outer": "cor + 1"}}, "variables.outer: unknown name 'cor'"),
        (
            {"variables": {"core": 5, "outter": 20}},
            "'outer' is not one of them; did you mean 'outter'",
        ),
        ({"variables": {"core": "outer", "outer": "core"}}, "depends on itself"),
        ({"variables": {"core": "physics", "outer": 9}}, "'physics' is a parameter.*Move its"),
        ({"params": SHELLS["params"] | {"probes": 9}}, "params.probes: .* move it out of `params`"),
        ({"variables": {"core": "1 / 0", "outer": 1}}, "variables.core: must be finite"),
        ({"sweep": {"core": [5, "big"]}}, r"sweep.core\[1\]: expected a number"),
        ({"sweep": {"core": [5, -1]}}, "in the case with core = -1"),
        (
            {"variables": {"core": 5, "outer": 9, "gap": 1}, "sweep": {"gap": [1, 2]}},
            "changes nothing",
        ),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(StudyError, match=message):
        cases(SHELLS | change)
