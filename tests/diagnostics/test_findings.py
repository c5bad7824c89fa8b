"""The table of codes, how doubts are inherited, and verdicts that depend on the seed alone."""

import re
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mcpipe
from mcpipe.analysis.findings import messages_of
from mcpipe.diagnostics.codes import codes
from mcpipe.diagnostics.finding import Finding
from mcpipe.diagnostics.listing import with_listing
from mcpipe.system.paths import PACKAGE
from validation.bias_studies import point_detector, slope_of
from validation.chain_studies import autoregression, chain
from validation.trust_studies import on_line, own, pushed


def codes_of(study, seed=1):
    return mcpipe.table(mcpipe.estimate(study, seed=seed)).set_index("tally").verdict_code.to_dict()


def test_the_docs_list_the_codes():
    page = (Path(__file__).parents[2] / "docs/reference/findings.md").read_text(encoding="utf-8")
    assert page == with_listing(page), "run `make generated`"


def test_every_code_is_used_and_every_one_in_use_is_in_the_table():
    source = "".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    assert [code for code in codes() if f'"{code}"' not in source] == []
    assert set(re.findall(r'(?:Finding\.of|found\.add|review\.add)\(\s*"(\w+)"', source)) <= set(
        codes()
    )


def test_a_finding_survives_storage_with_a_users_braces():
    finding = Finding.of("untracked_file", path="data {1}.csv")
    assert vars(Finding.from_json(finding.to_json())) == vars(finding)


def test_no_verdict_depends_on_the_words(monkeypatch):
    studies = [
        chain(autoregression(20, 9), 500, {}, derived={"f": "2 * y"}),
        own(lambda rng, n: rng.pareto(1.3, n), 500, {}, batches=9),
        own(lambda rng, n: rng.random(n), 500, {}),
    ]

    def seen():
        runs = [mcpipe.estimate(study, seed=1) for study in studies]
        tables = [mcpipe.table(run)[["quality", "verdict_code"]].values.tolist() for run in runs]
        return tables, [[kind for kind, _, _ in messages_of(run)] for run in runs]

    before = seen()
    for name, code in codes().items():
        monkeypatch.setitem(
            codes(), name, replace(code, wording=f"Note: trusted {name}", remedy="")
        )
    assert seen() == before


def test_a_doubt_reaches_a_scalar_through_an_array():
    def model(rng, n):
        return {"wild": 1 + rng.pareto(1.2, n), "shape": rng.normal(5, 1, (n, 30))}

    derived = {"scaled": "shape / wild", "total": "sum(scaled)", "clean": "sum(shape)"}
    found = codes_of({"model": model, "histories_per_batch": 1000, "derived": derived})
    assert found == {"wild": "heavy_tail", "total": "heavy_tail", "clean": ""}


def test_a_bias_of_known_size_is_inherited_only_where_it_matters():
    def model(rng, n):
        x = rng.normal(10, 1, n)
        return {"y": np.where(rng.random(n) < 0.01, np.nan, x)}

    study = {"model": model, "on_failure": "skip", "histories_per_batch": 1000}
    derived = {"same": "y / y + failed", "twice": "2 * y", "diluted": "y + 1000 * failed"}
    found = codes_of(study | {"derived": derived})
    assert found["y"] == found["twice"] == "failures_could_bias"
    assert found["same"] == found["diluted"] == ""


@pytest.mark.slow
def test_what_is_derived_from_a_point_detector_is_judged_as_it_is():
    more = {"derived": {"scaled": "1e6 * flux"}, "sweep": {"tallies.flux.radius": [1.2, 0.5]}}
    more["contrasts"] = {"ratio": "flux(radius=1.2) / flux(radius=0.5)"}
    found = mcpipe.estimate(point_detector(2, 0.7, 1, 4000) | more, seed=1)
    assert found.scaled_verdict_code.values.tolist() == ["detector_radius", ""]
    assert found.ratio_verdict_code == "detector_radius"
    rough = mcpipe.estimate(point_detector(2, 0.7, 0.5, 100) | {"derived": more["derived"]}, seed=1)
    assert 0.05 < rough.scaled_rel_error < 0.1
    assert rough.flux_quality == rough.scaled_quality == "questionable"


def test_a_verdict_is_the_same_alone_in_a_sweep_and_on_a_slow_machine():
    def verdict(pause, limits, **more):
        def f(x, limit):
            until = time.process_time() + pause * len(x)
            while time.process_time() < until:
                pass
            return stats.norm.pdf(x) * (abs(x) > limit)

        study = on_line(f, 0, 50, kind="normal", mean=3) | {"batches": 10, "reference": {}}
        found = mcpipe.estimate(study | {"sweep": {"constants.limit": limits}} | more, seed=1)
        return found.integral_verdict_code.values[0]

    for probes, code in (({}, "probe_needed"), ({"probes": 2048}, "proposal_misses_region")):
        assert verdict(0, [3], **probes) == verdict(1e-4, [3], **probes) == code
        assert verdict(0, np.linspace(3, 3.2, 30).tolist(), **probes) == code


def test_probes_spend_no_more_than_they_are_allowed():
    calls = []

    def f(x):
        calls.append(len(x))
        return x * x

    def spent(**more):
        calls.clear()
        mcpipe.estimate(pushed(f, "latin_hypercube", 100, {}) | more, seed=1)
        return sum(calls)

    assert 1000 < spent(probes=4000) - spent(probes=0) <= 4000
    assert spent() == spent(probes=0)


@pytest.mark.slow
def test_a_count_is_judged_by_its_binomial_error():
    """Of 2,000 histories, 96 hits are the fewest with a relative error under 10%."""
    study = own(lambda rng, n: rng.random(n) < 0.048, 100, {}, derived={"percent": "100 * y"})
    runs = [mcpipe.estimate(study, seed=seed) for seed in range(30)]
    for run in runs:
        assert (
            (run.y_quality == "reliable") == (run.percent_quality == "reliable") == (run.y > 0.0477)
        )
    assert any((run.y_rel_error < 0.1) != (run.y > 0.0477) for run in runs)


@pytest.mark.parametrize("size", [1, 5, 20])
def test_a_quantile_of_few_histories_has_an_error_within_their_range(size):
    found = mcpipe.estimate(pushed("400 + 20 * x", "plain", size, {}) | {"batches": 10}, seed=4)
    assert (found.y_quantile_std_error < 60).all()
    assert found.y_quantile_verdict_code[0] == found.y_quantile_verdict_code[2] == "few_beyond"
    assert "compatible with zero" not in found.y_quantile_quality


@pytest.mark.slow
def test_the_interval_of_a_standard_deviation_holds_for_skewed_scores():
    study = own(lambda rng, n: rng.lognormal(0, 0.75, n), 100, {}, summaries={"y": {"sd": True}})
    runs, truth = (
        [mcpipe.estimate(study, seed=seed) for seed in range(150)],
        stats.lognorm(0.75).std(),
    )
    inside = sum(
        run.y_sd_interval_lower.item() < truth < run.y_sd_interval_upper.item() for run in runs
    )
    assert inside >= stats.binom.ppf(1e-3, 150, 0.95)
    assert sum(run.y_sd_verdict != "trusted" for run in runs) <= stats.binom.isf(1e-3, 150, 0.02)
    # The error bar covers the longer side, and is no more than twice what the runs scatter by.
    ratio = np.median([run.y_sd_std_error for run in runs]) / np.std([run.y_sd for run in runs])
    assert 1 < ratio < 2


def test_a_sound_difference_is_not_doubted_however_small_its_step(agrees):
    found = mcpipe.estimate(slope_of(lambda x: np.maximum(x, 0), 1e-7, 1000), seed=1)
    assert found.slope_verdict_code == ""
    agrees(found, "slope", 0.5)


@pytest.mark.parametrize(("times", "complaint"), [(5, "inflated"), (100, "is over")])
def test_the_tests_own_check_of_agreement_refuses_an_inflated_error(times, complaint, agrees):
    found = mcpipe.estimate(own(lambda rng, n: rng.random(n), 1000, {}), seed=1)
    agrees(found, "y", 0.5)
    with pytest.raises(AssertionError, match=complaint):
        agrees(found.assign(y_std_error=times * found.y_std_error), "y", 0.5)
