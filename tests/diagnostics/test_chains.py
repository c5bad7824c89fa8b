"""R-hat and the effective sizes against ArviZ, and the verdicts on chains in a run."""

import doctest

import numpy as np
import pytest
from arviz_stats.base import array_stats as arviz

import mcpipe
from mcpipe.analysis.findings import messages_of
from mcpipe.analysis.results import rows_of
from mcpipe.diagnostics import mixing
from mcpipe.storage.summary import as_csv, as_latex, as_markdown
from validation.chain_studies import autoregression, chain, queue, random_walk, two_modes

SOUND, SLOW = autoregression(10), autoregression(300, 1)
DRAWS = {
    "correlated": SOUND,
    "slow": SLOW,
    "alternating": autoregression(0.3),
    "skewed, with ties": queue(0.7)[0],
    "two values": lambda rng, n: 1.0 * (SOUND(rng, n) > 11),
    "unequal spreads": lambda rng, n: rng.normal(0, rng.choice([1, 3]), n),
    "without a mean": lambda rng, n: rng.standard_cauchy(n),
}


def of_arviz(chains):
    sizes = (
        arviz.ess(chains, method=method, prob=p)
        for method, p in (("bulk", None), ("tail", (0.05, 0.95)))
    )
    return [float(x) for x in (arviz.rhat(chains), *sizes)]


@pytest.mark.parametrize("shape", [(4, 1000), (20, 101), (2, 12)])
@pytest.mark.parametrize("draw", DRAWS)
def test_r_hat_and_effective_sizes_match_arviz(draw, shape):
    rng = np.random.default_rng(1)
    chains = np.array([DRAWS[draw](rng, shape[1]) for _ in range(shape[0])])
    ours = [figure(chains) for figure in (mixing.r_hat, mixing.ess_bulk, mixing.ess_tail)]
    assert ours == pytest.approx(of_arviz(chains), rel=1e-9, nan_ok=True)


def test_the_example_in_the_docstring():
    assert doctest.testmod(mixing) == (0, 2)


@pytest.mark.parametrize(
    ("time", "rows", "tolerance"), [(10, 333, 1e-9), (10, 1000, 1e-9), (60, 6000, 0.1)]
)
def test_a_run_gives_r_hat_and_effective_sizes_from_a_bounded_trace(time, rows, tolerance):
    """A chain of up to 1,000 rows is kept whole."""
    found = mcpipe.estimate(chain(autoregression(time), rows, 10, 50, keep="all"), seed=1)
    chains = mcpipe.rows(found).y.to_numpy().reshape(20, rows)
    ours = [found[f"y_{figure}"].item() for figure in ("r_hat", "ess_bulk", "ess_tail")]
    assert ours == pytest.approx(of_arviz(chains), rel=tolerance)


def test_the_bulk_size_is_not_capped_by_the_trace():
    found = mcpipe.estimate(chain(autoregression(3), 30_000, 10), seed=1)
    assert found.y_ess_bulk.item() == pytest.approx(20 * 30_000 / 3, rel=0.2)


@pytest.mark.slow
def test_a_chain_of_200_rows_with_a_time_of_149_is_not_trusted_however_many_there_are():
    for batches in (20, 500):
        found = mcpipe.estimate(chain(autoregression(149), 200, 10, batches=batches), seed=1)
        assert found.y_verdict_code == "chains_disagree"
        assert "longer" in found.y_verdict.item() and "more batches" not in found.y_verdict.item()


def test_all_that_is_made_from_stuck_chains_inherits_the_doubt():
    summaries = {"y": {"sd": True, "quantiles": [0.5], "histogram": True}}
    study = chain(random_walk(two_modes, 1, 3), 500, {}, 200, summaries=summaries)
    found = mcpipe.estimate(study | {"derived": {"width": "2 * y_sd"}}, seed=1)
    assert set(mcpipe.table(found).verdict_code) == {"chains_disagree"}
    assert not found.y_histogram_trusted.any()


def test_each_component_of_a_vector_is_judged_by_itself():
    stuck = random_walk(two_modes, 1, 3)
    study = chain(lambda rng, n: np.column_stack([SOUND(rng, n), stuck(rng, n)]), 1000, {}, 200)
    found = mcpipe.estimate(study, seed=1)
    assert found.y_verdict_code.values.tolist() == ["", "chains_disagree"]
    assert found.y_r_hat[0] < 1.05 < 1.25 < found.y_r_hat[1]


def test_the_diagnostics_are_columns_and_ninety_tallies_get_one_warning():
    def model(rng, n):
        return {f"x{i}": autoregression(300)(rng, n) for i in range(90)}

    found = mcpipe.estimate(chain(SOUND, 100, {}) | {"model": model}, seed=1)
    ((kind, _, text),) = messages_of(found)
    assert kind == "warning" and "83 more" in text
    rows = list(rows_of(found))
    assert mcpipe.table(found).r_hat.tolist() == [found[f"x{i}_r_hat"] for i in range(90)]
    assert as_csv(rows).splitlines()[0].endswith("z,autocorrelation_time,r_hat,ess_bulk,ess_tail")
    for table in (as_markdown(rows), as_latex(rows)):
        assert "R-hat" in table and f"{rows[0].r_hat:.2f}" in table


@pytest.mark.parametrize(
    "more", [{"batches": 1}, {"histories_per_batch": 1}, {"histories_per_batch": [5, 40, 2000] * 4}]
)
def test_odd_sizes(more):
    found = mcpipe.estimate(chain(SOUND, 100, 10) | more, seed=1)
    assert abs(found.y - 10) < 1
    assert (found.y_verdict_code == "few_batches") == ("batches" in more)


def test_chains_that_never_move():
    same = mcpipe.estimate(chain(lambda rng, n: np.full(n, 0.1), 100, {}), seed=1)
    apart = mcpipe.estimate(chain(lambda rng, n: np.full(n, rng.random()), 100, {}), seed=1)
    assert (same.y_verdict_code, apart.y_verdict_code) == ("no_variance", "chains_disagree")


def test_the_trace_plot_shows_both_modes():
    found = mcpipe.estimate(chain(random_walk(two_modes, 1, 3), 500, {}, 200), seed=1)
    axes = mcpipe.plot(found, "trace").axes[0]
    assert {round(line.get_ydata().mean() / 4) for line in axes.lines} == {1, 4}
    assert f"R-hat {found.y_r_hat.item():.2f}" in axes.get_title()
