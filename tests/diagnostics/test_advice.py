"""For each doubt, one study triggers it, and the same study does not after following its remedy.

The pairs of studies are in the folder advice/, grouped by topic.
"""

import math

import pytest

import mcpipe
from mcpipe.diagnostics.codes import codes
from tests.diagnostics.advice import integrals, physics, results, sampling

QUICK = [
    sampling.about_failures,
    integrals.about_integrals,
    results.about_scores,
    sampling.about_frames,
]
SLOW = [
    sampling.about_random_numbers,
    sampling.about_chains,
    results.about_few_histories,
    integrals.about_uncertain_inputs,
    results.about_fits,
    results.about_roots,
    integrals.about_propagation,
    integrals.about_rare_events,
    physics.about_particles,
]
ADVICE = [
    pytest.param(name.partition(",")[0], advice, id=name, marks=[pytest.mark.slow] * (kind in SLOW))
    for kind in QUICK + SLOW
    for name, advice in kind()
]


def verdict_code_and_z(study, tally, seed):
    """Run a study. A large array has no verdict code, so its doubt is found among the warnings."""
    found = mcpipe.estimate(study(seed) if callable(study) else study, seed=seed)
    rows = mcpipe.table(found).set_index("tally")
    if tally in rows.index:
        return rows.verdict_code[tally], rows.z[tally]
    warnings, doubts = (
        found.case_warnings.item(),
        (c for c in codes() if codes()[c].severity == "doubt"),
    )
    advised = (code for code in doubts if f"; {codes()[code].remedy}." in warnings)
    return next(advised, ""), math.nan


@pytest.mark.parametrize(("code", "advice"), ADVICE)
def test_following_the_advice_cures_the_study(code, advice, project):
    """Two seeds must show the doubt, and two its cure, since a check sometimes errs either way."""
    doubted = [
        seed
        for seed in advice.seeds
        if verdict_code_and_z(advice.before, advice.tally, seed)[0] == code
    ]
    assert len(doubted) >= 2
    after = [
        verdict_code_and_z(advice.after, advice.instead or advice.tally, seed)
        for seed in advice.seeds[:3]
    ]
    assert [code for code, _ in after].count("") >= 2, after
    assert not any(abs(z) > 4 for _, z in after)


def test_the_advice_of_every_doubt_is_followed():
    doubts = {name for name, code in codes().items() if code.severity == "doubt"}
    assert doubts - {param.values[0] for param in ADVICE} == {
        "stored_doubt",
        "training_cut_short",  # which tests/models/propagate/test_programs.py follows
    }
