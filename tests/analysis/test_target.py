import numpy as np
import pytest
from scipy import stats

import mcpipe
from tests.helpers import simulate

EXP = {
    "model": "integral",
    "params": {"f": "exp(x)", "over": {"x": [0, 1]}},
    "histories_per_batch": 200,
}


def run_to_target(experiment=EXP, **target):
    return simulate(**experiment, target={"tally": "integral"} | target)


def test_it_stops_on_the_target_and_a_tighter_one_continues_the_same_batches():
    loose, tight = run_to_target(relative_error=2e-3), run_to_target(absolute_error=1.5e-3)
    assert (loose.target_stopped_on, loose.target_more_batches) == ("target", 0)
    assert 1.5e-3 < loose.integral_rel_error <= 2e-3
    assert tight.integral_std_error <= 1.5e-3
    count = loose.sizes["batch"]
    np.testing.assert_array_equal(tight.integral_batch_mean[:count], loose.integral_batch_mean)
    assert run_to_target(relative_error=0.5).sizes["batch"] == 20
    assert run_to_target(EXP | {"batches": 2}, relative_error=0.5).sizes["batch"] == 10


def test_a_spent_budget_is_recorded_with_what_the_target_would_take():
    found = run_to_target(absolute_error=1e-3, max_batches=100)
    assert (found.target_stopped_on, found.sizes["batch"]) == ("budget", 100)
    assert found.target_more_batches == pytest.approx(0.24203 / 200 / 1e-6 - 100, rel=0.3)
    assert "Stopped at the limit of 100 batches" in found.case_warnings.item()


def test_the_worst_scoring_bin_decides_and_empty_bins_are_reported():
    def model(rng, n, rates):
        return {"integral": rng.random((n, len(rates))) < rates}

    experiment = {"model": model, "histories_per_batch": 100}
    found = run_to_target(experiment | {"params": {"rates": [0.5, 0.02, 0]}}, relative_error=0.05)
    assert found.target_stopped_on == "target"
    assert found.integral_rel_error[1] <= 0.05
    assert "1 of the 3 bins" in found.case_warnings.item()
    empty = run_to_target(
        experiment | {"params": {"rates": [0, 0]}}, absolute_error=1, max_batches=50
    )
    assert (empty.target_stopped_on, empty.sizes["batch"]) == ("budget", 50)
    assert "no scores at all" in empty.case_warnings.item()


@pytest.mark.parametrize(("method", "error"), [("plain", 6.5e-3), ("stratified", 3.4e-5)])
@pytest.mark.slow
def test_intervals_still_cover_with_a_target(method, error):
    sweep = {"method": [method], "constants.replica": list(range(400))}
    found = run_to_target(EXP | {"sweep": sweep}, absolute_error=error)
    batches = (found.batch_histories > 0).sum("batch")
    assert len(np.unique(batches)) > 5
    half = stats.t.ppf(0.975, batches - 1) * found.integral_std_error
    low, high = stats.binom.interval(0.99, 400, 0.95)
    assert low <= (abs(found.integral - (np.e - 1)) < half).sum() <= high


@pytest.mark.slow
def test_every_entry_point_makes_the_same_decisions(project):
    study = """
        seed: 1
        figures: {formats: []}
        experiments:
          experiment:
            model: integral
            params: {f: exp(x), over: {x: [0, 1]}}
            sweep: {method: [plain, antithetic]}
            histories_per_batch: 200
            target: {tally: integral, relative_error: 1e-3}
    """
    swept = EXP | {"sweep": {"method": ["plain", "antithetic"]}}
    project.write("config.yaml", study)
    project.snakemake("-c", 2, "--configfile", "config.yaml")
    assert (
        mcpipe.load("results/config", "experiment").digest
        == run_to_target(swept, relative_error=1e-3).digest
    )
    assert "Nothing to be done" in project.call("run").stdout

    before = project.files()
    project.edit("config.yaml", "1e-3}", "7e-4, max_batches: 5000}")
    project.call("run")
    tight = mcpipe.load("results/config", "experiment")
    assert tight.digest == run_to_target(swept, relative_error=7e-4, max_batches=5000).digest
    spans = [name.rpartition("/")[2].split("-")[:2] for name in project.files()]
    assert before.items() < project.files().items()
    assert sum(int(b) - int(a) + 1 for a, b in spans) == (tight.batch_histories > 0).sum()
