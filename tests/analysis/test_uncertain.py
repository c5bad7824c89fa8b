"""`uncertain`: each batch draws its own inputs, and their spread is told from the noise."""

import json

import numpy as np
import pytest
from scipy import stats

import mcpipe
from mcpipe.statistics.estimate import from_batch_values
from mcpipe.statistics.input_spread import InputVariance
from mcpipe.statistics.tally import Axis, Tally
from mcpipe.study.cases import resolve_experiment
from tests.helpers import simulate
from validation.uncertain_studies import conditional, function, normal, reactor, response, wall


def simulate_study(study, **keys):
    return simulate(**study | keys, seed=7)


def agree(found, agrees, ceiling=0.12):
    for name in (name for name in map(str, found) if name.endswith("_reference")):
        truth = found[name]
        agrees(found, name.removesuffix("_reference"), truth, ceiling=ceiling * truth.max().item())


@pytest.mark.slow
@pytest.mark.parametrize("study", [function, conditional, wall])
def test_the_spread_is_that_of_the_inputs_alone(study, agrees):
    found = simulate_study(study(600))
    agree(found, agrees)
    assert found.y_batch_mean.std() > 1.25 * found.y_input_sd_reference  # which has the noise too
    assert found.y_verdict == "trusted" and found.y_input_sd_verdict == "trusted"


@pytest.mark.slow
def test_criticality_keeps_its_own_review(agrees):
    found = simulate_study(reactor(300))
    agree(found, agrees)
    assert "dominance_ratio" in found and mcpipe.plot(found, "generations").axes


def test_the_spread_is_unbiased_and_its_interval_covers():
    """Each of 4000 bins is a run of 200 draws, with noise as large as the spread of 1."""
    rng, draws, tally = np.random.default_rng(0), 200, Tally("", axes=(Axis("run", 4000),))
    first, second = rng.normal(size=(draws, 4000)) + rng.normal(0, 2**0.5, (2, draws, 4000))
    sizes, means = np.full(draws, 10), (first + second) / 2
    spread = InputVariance(from_batch_values(tally, sizes, means), sizes > 0, 10**7)
    spread.add(sizes, means, first - second, sizes / 2)
    sd = spread.standard_deviation(tally)
    assert abs(sd.mean.mean() - 1) < 0.006  # three of its errors
    assert 0.93 < np.mean((sd.interval[0] < 1) & (sd.interval[1] > 1)) < 0.97
    assert 0.93 < np.mean(abs(sd.mean - 1) < stats.t.ppf(0.975, draws - 1) * sd.std_error) < 0.97


@pytest.mark.slow
def test_shares_follow_the_order_written_and_say_what_they_leave_out(agrees):
    def model(rng, n, z, a, b):
        return {"y": z + a * b + rng.normal(size=n)}

    uncertain = dict.fromkeys(("z", "a", "b"), normal(0, 1))
    found = simulate_study(
        {"model": model, "uncertain": uncertain, "batches": 800, "histories_per_batch": 20}
    )
    assert list(found.input) == ["z", "a", "b"]
    agrees(found, "y_input_share", np.array([0.5, 0, 0]), ceiling=0.06)
    assert f"add up to only {found.y_input_share.sum():.2f}" in found.case_warnings.item()


def test_a_spread_that_the_noise_hides_gets_an_upper_limit():
    found = simulate_study(function(100), params={"noise": 300}, reference={})
    assert found.y_input_sd_interval_lower == 0 and found.y_input_sd_interval_upper > 1.08
    assert found.y_input_sd_quality != "reliable" and "is under" in found.case_notes.item()


def test_what_never_happened_is_bounded_by_the_draws_and_not_by_the_histories():
    def model(rng, n, a):
        return {"far": np.full(n, a > 5), "y": np.full(n, a)}

    study = {"model": model, "uncertain": {"a": "normal"}, "batches": 100}
    found = simulate_study(study, histories_per_batch=1000)
    assert found.far_exact_upper == pytest.approx(1 - 0.05 ** (1 / 100))
    assert found.y_input_sd == pytest.approx(found.input_draws.std(ddof=1).item(), rel=0.005)
    assert found.y_verdict == "trusted" and found.y_input_sd_verdict == "trusted"


@pytest.mark.slow
def test_summaries_describe_the_histories_of_all_draws(agrees):
    found = simulate_study(
        function(300), summaries={"y": {"sd": True, "quantiles": [0.5]}}, keep=30
    )
    agrees(found, "y_sd", np.sqrt(21 * 1.1632))
    agrees(found, "y_quantile", 1.04, ceiling=0.15)
    rows = mcpipe.rows(found)
    assert rows.y[:20].mean() == pytest.approx(found.y_batch_mean[0].item())


def test_measures_have_the_error_of_a_ratio_where_the_draws_count_unequally():
    def model(rng, n, a):
        chance = 0.9 if abs(a) > 1.3 else 0.04
        return {"y": np.where(rng.random(n) < chance, a + 0.1 * rng.normal(size=n), np.nan)}

    study = {"model": model, "conditional": "y", "uncertain": {"a": normal(0, 1)}, "batches": 60}
    found = simulate_study(study, histories_per_batch=200, summaries={"y": {"truth": 0}})
    counts, means = found.y_batch_histories, found.y_batch_mean
    ratio = np.sqrt(np.square(counts * (means - found.y)).sum() * 60 / 59) / counts.sum()
    assert found.y_std_error == pytest.approx(ratio.item())
    assert found.y_bias_std_error == pytest.approx(ratio.item())


def test_each_draw_counts_once_in_the_spread_however_many_values_it_gave():
    def model(rng, n, chance):
        return {"y": np.where(rng.random(n) < chance, chance, np.nan)}

    study = conditional(50) | {"model": model, "reference": {}}
    found = simulate_study(study)
    assert found.y_input_sd == pytest.approx(found.input_draws.std(ddof=1).item(), rel=0.005)


@pytest.mark.slow
def test_a_distribution_may_follow_a_swept_variable_and_cases_may_share_their_draws(agrees):
    keys = {
        "variables": {"nominal": 0, "doubled": "2 * a", "a": 0},
        "params": {"a": "doubled", "b": 0, "noise": 1},
        "uncertain": {"a": normal("nominal", 1)},
        "sweep": {"nominal": [1, 3]},
        "common_random_numbers": True,
        "reference": {},
    }
    found = simulate_study(function(200) | keys)
    agrees(found, "y_input_sd", 2, ceiling=0.15)
    assert found.y.diff("nominal").item() == pytest.approx(4)


@pytest.mark.slow
def test_a_whole_number_stays_one_and_failures_are_left_out(agrees):
    def model(rng, count: int):
        if count == 0 or rng.random() < 0.1:
            raise ValueError("nothing to average")
        return {"y": len(range(count)) + rng.normal(), "kind": "one" if count == 1 else "more"}

    study = {"model": model, "vectorized": False, "on_failure": "skip_at_random", "batches": 400}
    found = simulate_study(
        study, uncertain={"count": {"kind": "poisson", "mean": 2}}, histories_per_batch=9
    )
    given = stats.poisson(2).expect(lb=1, conditional=True)
    agrees(found, "y", given)
    agrees(found, "failed", 1 - 0.9 * stats.poisson(2).sf(0), ceiling=0.03)
    square = stats.poisson(2).expect(np.square, lb=1, conditional=True)
    agrees(found, "y_input_sd", np.sqrt(square - given**2), ceiling=0.1)
    assert found.failed_verdict == "trusted" and found.kind_input_sd.dims == ("kind_label",)


@pytest.mark.slow
def test_a_program_gets_the_draw_in_its_deck_and_a_seed_for_each_half(project, agrees):
    project.write("deck.awk", 'BEGIN { srand({seed}); printf "y %.9f\\n", {gain:.6f} + rand() }\n')
    params = {"run": ["awk", "-f", "deck.awk"], "templates": ["deck.awk"]}
    study = {"model": "command", "params": params, "batches": 150, "histories_per_batch": 2}
    study["uncertain"] = {"gain": normal(5, 0.2)}
    found = simulate_study(study)
    agrees(found, "y", 5.5)
    agrees(found, "y_input_sd", 0.2, ceiling=0.04)
    project.write("s.yaml", json.dumps({"seed": 1, "experiments": {"e": study}}))
    assert "at most 300 runs of the program." in project.say("check", "s.yaml")


def test_a_model_whose_own_checks_assume_fixed_inputs_is_run_without_them(agrees):
    study = {"model": "sample", "params": {"distribution": "normal"}, "batches": 200}
    found = simulate_study(
        study, uncertain={"distribution.mean": normal(3, 0.5)}, histories_per_batch=100
    )
    agrees(found, "value_input_sd", 0.5, ceiling=0.04)
    assert "histogram" not in found and "bins of 'histogram' change" in found.case_warnings.item()
    assert mcpipe.plot(found, "inputs").axes


@pytest.mark.parametrize(("burn_in", "code"), [(0, "chain_start"), (200, "")])
def test_chains_at_different_draws_may_disagree_but_must_forget_their_start(burn_in, code):
    def chain(rng, n, level):
        return {"x": level + 5 * 0.95 ** np.arange(n) + rng.normal(size=n)}

    study = {"model": chain, "correlated": True, "burn_in": burn_in, "histories_per_batch": 400}
    assert simulate_study(study, uncertain={"level": normal(10, 1)}).x_verdict_code == code


@pytest.mark.slow
def test_importances_that_were_trained_at_the_median_serve_every_thickness(agrees):
    study = wall(200) | {"uncertain": {"thickness": normal(6, 0.3)}, "histories_per_batch": 400}
    study["params"]["biasing"] = {"layers": [0, 0, 1]}
    agrees(simulate_study(study, reference={}), "y", np.exp(-6 + 0.045))


def test_an_invalid_draw_names_its_values_and_truncate_mends_it():
    wide = normal(2, 1.5)
    with pytest.raises(mcpipe.SimulationError, match=r"drew thickness = -\d.*`truncate: \[low"):
        simulate_study(wall(100), uncertain={"thickness": wide})
    assert simulate_study(wall(100), uncertain={"thickness": wide | {"truncate": [0.1, 4]}}).y > 0


def test_bins_that_move_with_the_draw_are_refused():
    study = wall(10)
    mesh = {"z": {"from": 0, "to": "thickness", "count": 4}}
    study["params"]["tallies"]["flux"] = {"score": "track_length", "mesh": mesh}
    with pytest.raises(mcpipe.SimulationError, match="bins of 'flux' change"):
        simulate_study(study)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"uncertain": {"thicknes": normal(2, 1)}}, "uncertain.thicknes: unknown key"),
        ({"uncertain": {"thickness": {"kind": "normal", "sd": -1}}}, "uncertain.thickness"),
        ({"uncertain": {"thickness": {"kind": "isotropic"}}}, "not of vectors"),
        ({"sweep": {"thickness": [1, 2]}}, "is swept or solved for too"),
        ({"derived": {"per_cm": "y / thickness"}}, "'thickness', which is uncertain"),
        (
            {
                "variables": {"thickness": 2, "x": 2},
                "uncertain": {"x": "normal", "thickness": normal("x", 1)},
            },
            "names 'x', which is uncertain too",
        ),
        ({"histories_per_batch": 1}, "at least 2"),
        ({"variables": {"thickness": 2, "x": 1}, "uncertain": {"x": "normal"}}, "changes nothing"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(mcpipe.StudyError, match=message):
        simulate_study(wall(10) | keys)


def test_a_formula_cannot_use_a_parameter_that_is_drawn():
    with pytest.raises(mcpipe.StudyError, match="unknown name 'a'"):
        simulate_study(function(10), derived={"less": "y - a"})


def test_all_that_decides_the_draws_is_in_the_fingerprint(tmp_path):
    def fingerprint(**keys):
        study = {"model": response, "params": {"a": "2 * x", "b": 0, "noise": 1}}
        study |= {"variables": {"x": 0, "k": 1}, "uncertain": {"x": normal(0, 1)}}
        return resolve_experiment("e", study | keys, 1, tmp_path).cases[0].fingerprint

    others = [
        fingerprint(uncertain={}),
        fingerprint(uncertain={"x": normal(0, 2)}),
        fingerprint(params={"a": "3 * x", "b": 0, "noise": 1}),  # the same at the median
        *(
            fingerprint(params={"a": "k * x", "b": 0, "noise": 1}, variables={"x": 0, "k": k})
            for k in (1, 2)
        ),
    ]
    assert len({fingerprint(), *others}) == 6
    assert fingerprint(variables={"x": 5, "k": 9}) == fingerprint()


@pytest.mark.slow
def test_the_pipeline_gives_the_same_numbers_and_reuses_its_draws(project):
    def results(batches, **keys):
        experiments = {"e": wall(batches) | {"batches_per_job": 25} | keys}
        study = {"study": "s", "seed": 7, "experiments": experiments, "figures": {"formats": []}}
        return mcpipe.load(mcpipe.run(study, cores=2, quiet=True), "e")

    results(40)
    before = project.files()
    found = results(40, target={"tally": "y_input_sd", "relative_error": 0.12})
    assert before.items() <= project.files().items()
    assert found.y_input_sd_rel_error < 0.12 and found.sizes["batch"] > 80
    direct = mcpipe.estimate(wall(found.sizes["batch"]), seed=7, name="e")
    assert found.attrs["digest"] == direct.attrs["digest"]
    assert "identical" in project.say("replay", next(iter(before))).lower()
