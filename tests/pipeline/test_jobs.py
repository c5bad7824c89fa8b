from itertools import count
from types import SimpleNamespace

import pytest

from mcpipe.analysis.simulation import Simulation, build_model
from mcpipe.pipeline.jobs import JobSplitter
from mcpipe.pipeline.missing import MissingBatches
from mcpipe.pipeline.trial import Cost, try_case
from mcpipe.storage.store import Stretch
from mcpipe.study.study import Study


def cut(cases, batches, seconds_each, per_job=None):
    cost = seconds_each and Cost(seconds_each / 10)
    needs = [
        MissingBatches(
            SimpleNamespace(burn_in=0), [10] * batches, [Stretch(0, batches, None)], cost
        )
        for _ in range(cases)
    ]
    jobs = JobSplitter(sum(need.missing_seconds for need in needs), 2, False).cut(needs, per_job)
    done = [(s.case, i) for job in jobs for s in job.ranges for i in range(s.first, s.stop)]
    assert done == [(case, i) for case in range(cases) for i in range(batches)]
    return jobs


def test_short_cases_share_jobs():
    assert len(cut(200, 20, 0.001)) <= 4


def test_a_long_case_spreads_over_jobs_that_get_shorter():
    sizes = [job.batches for job in cut(1, 120, 1.0)]
    assert sizes == [45, 45, 11, 11, 3, 3, 1, 1]


def test_batches_per_job_is_obeyed():
    assert [job.batches for job in cut(2, 5, 1.0, per_job=4)] == [4, 4, 2]


def test_an_unknown_cost_still_fills_the_cores():
    assert [job.batches for job in cut(1, 20, None)] == [5] * 4


@pytest.mark.parametrize("paused", range(4))
def test_a_pause_in_one_trial_is_not_taken_for_the_cost(monkeypatch, paused):
    integral = {"model": "integral", "params": {"f": "x", "over": {"x": [0, 1]}}}
    experiment = Study({"study": "s", "seed": 1, "experiments": {"e": integral}}).resolve("e")
    (case,) = experiment.cases
    run, trials = Simulation.run, count()

    def run_by_a_steady_clock(simulation, index, histories):
        batch = run(simulation, index, histories)
        batch.cpu_seconds[0] = 1e-7 * histories
        if next(trials) == paused:
            batch.cpu_seconds[0] += 0.1
        return batch

    monkeypatch.setattr(Simulation, "run", run_by_a_steady_clock)
    trial = try_case(case, experiment.base, 10**6, build_model(case, experiment.base))
    assert trial.cost.per_history == pytest.approx(1e-7)
