"""The performance measures of a simulation study and their errors, against R's package rsimsum.

R is not run. The formulas are those of R/performance.R in github.com/ellessenne/rsimsum (commit
04929b3), by Alessandro Gasparini and Ian R. White. The published figures are those of its vignette
"Simulating a simulation study" (docs/articles/B-relhaz.html at commit 2d564b1).

rsimsum's power ignores `df` and the limits: it tests with the normal curve, or with one
`power_df`. Ours is the share of the intervals that exclude the null. Where rsimsum has no such
setting, its formula for a share is applied to those intervals.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

import mcpipe

Columns = dict[str, np.ndarray]
Figure = tuple[float, float]  # a value and its Monte Carlo standard error

_NORMAL = float(stats.norm.ppf(0.975))


@dataclass(frozen=True)
class Comparison:
    case: str
    method: str
    measure: str
    ours: float
    our_error: float
    theirs: float
    their_error: float

    @property
    def error_ratio(self) -> float:
        return self.our_error / self.their_error

    @property
    def z(self) -> float:
        """The z score of the difference. It is valid only if the replicates are independent."""
        return (self.ours - self.theirs) / math.hypot(self.our_error, self.their_error)


def root_of(value: float, error: float) -> Figure:
    """The square root of a value, with its error propagated to first order."""
    return value**0.5, error / (2 * value**0.5)


def _average(scores: np.ndarray) -> Figure:
    return scores.mean(), stats.sem(scores)


def _share(hits: np.ndarray) -> Figure:
    return hits.mean(), hits.std() / len(hits) ** 0.5


def closed_forms(own: Columns, truth: float, baseline: np.ndarray) -> dict[str, Figure]:
    """rsimsum's measures of one method, under mcpipe's names.

    `baseline` holds the estimates of the method against which the gain in precision is measured.
    """
    est, freedom = own["est"], len(own["est"]) - 1
    sd, relative_sd_error = est.std(ddof=1), (2 * freedom) ** -0.5
    model_se, model_se_error = root_of(*_average(own["se"] ** 2))
    calibration, precision = model_se / sd, baseline.var(ddof=1) / sd**2
    unshared = max(1 - np.corrcoef(est, baseline)[0, 1] ** 2, 0)
    return {
        "est_bias": _average(est - truth),
        "est_sd": (sd, sd * relative_sd_error),
        "est_rmse": root_of(*_average((est - truth) ** 2)),
        "est_model_se": (model_se, model_se_error),
        "est_coverage": _share((own["lower"] <= truth) & (truth <= own["upper"])),
        "est_power": _share((own["lower"] > 0) | (own["upper"] < 0)),
        "se_excess": (
            100 * (calibration - 1),
            100 * calibration * math.hypot(model_se_error / model_se, relative_sd_error),
        ),
        "gain": (100 * (precision - 1), 200 * precision * math.sqrt(unshared / freedom)),
    }


def _contrasts(baseline: str) -> dict[str, str]:
    """The gain in precision over the baseline method, which rsimsum calls relprec."""
    return {"gain": f'100 * ((est_sd(method="{baseline}") / est_sd)^2 - 1)'}


_SE_EXCESS = {"se_excess": "100 * (est_model_se / est_sd - 1)"}  # rsimsum's relerror


def _ours(case: xr.Dataset, measure: str, method: str) -> Figure:
    value, error = case[measure], case[f"{measure}_std_error"]
    where = {value.dims[0]: method}
    return value.sel(where).item(), error.sel(where).item()


# The same replicates.

EFFECT = 1.0
METHODS = ("final", "change", "adjusted")
INTERVALS: dict[str, dict[str, Any]] = {
    "normal": {"std_error": "se"},
    "df a tally": {"std_error": "se", "df": "dof"},
    "limits": {"lower": "lower", "upper": "upper"},
}


def trial(rng: np.random.Generator, n: int) -> dict[str, Columns]:
    """Welch's comparison of two small arms, which differ in a measurement made before treatment.

    The three methods subtract 0, 1 and 0.8 times that measurement from the outcome.

    The estimates are jointly normal and independent of their standard errors, as rsimsum's errors
    of `est_sd`, `se_excess` and `gain` assume. The limits are lopsided, so that they cannot be
    mistaken for either of the other intervals.
    """
    before = rng.normal(0.3, 1, (n, 5)), rng.normal(0, 1, (n, 9))
    noise = rng.normal(EFFECT, 0.9, (n, 5)), rng.normal(0, 0.6, (n, 9))
    found = {}
    for method, slope in zip(METHODS, (0, 1, 0.8), strict=True):
        treated, control = ((0.8 - slope) * x + e for x, e in zip(before, noise, strict=True))
        est = treated.mean(axis=1) - control.mean(axis=1)
        a, b = treated.var(axis=1, ddof=1) / 5, control.var(axis=1, ddof=1) / 9
        se, dof = np.sqrt(a + b), (a + b) ** 2 / (a**2 / 4 + b**2 / 8)
        limits = {"lower": est - 1.5 * se, "upper": est + 2.5 * se}
        found[method] = {"est": est, "se": se, "dof": dof} | limits
    return found


def _columns(rows: pd.DataFrame, index: int, interval: dict[str, Any]) -> Columns:
    own = {
        key: rows[f"{key}[{index}]"].to_numpy() for key in ("est", "se", "dof", "lower", "upper")
    }
    if "lower" in interval:
        return own
    half = own["se"] * (stats.t.ppf(0.975, own["dof"]) if "df" in interval else _NORMAL)
    return own | {"lower": own["est"] - half, "upper": own["est"] + half}


def on_same_replicates(case: str, batches: int, size: int, seed: int = 1) -> Iterator[Comparison]:
    """Apply rsimsum's formulas to the replicates of an mcpipe run, and compare the two.

    The ratio of their errors has a relative uncertainty of about 1 / sqrt(2 * batches).
    """
    interval = INTERVALS[case]
    experiment = {
        "model": trial,
        "batches": batches,
        "histories_per_batch": size,
        "keep": "all",
        "summaries": {"est": {"truth": EFFECT} | interval},
        "derived": _SE_EXCESS if "std_error" in interval else {},
        "contrasts": _contrasts(METHODS[0]),
    }
    found = mcpipe.estimate(experiment, seed=seed)
    rows = mcpipe.rows(found)
    for index, method in enumerate(METHODS):
        forms = closed_forms(_columns(rows, index, interval), EFFECT, rows["est[0]"].to_numpy())
        if "std_error" not in interval:
            del forms["est_model_se"], forms["se_excess"]
        if index == 0:
            del forms["gain"]
        for measure, theirs in forms.items():
            yield Comparison(case, method, measure, *_ours(found, measure, method), *theirs)


# The published example.

LOG_HAZARD_RATIO = -0.5
_FOLLOW_UP, _DAY = 5.0, 1 / 365.242
_CASES = ((50, 1.0), (50, 1.5), (250, 1.0), (250, 1.5))  # patients, and the Weibull shape
PUBLISHED: dict[tuple[str, str], tuple[Figure, ...]] = {  # from 100 replicates of each case
    ("est_bias", "Cox"): ((0.0215, 0.0328), (-0.0282, 0.0311), (-0.0215, 0.0149), (-0.012, 0.0133)),
    ("est_bias", "Exp"): ((0.0239, 0.0326), (0.1509, 0.0204), (-0.0214, 0.0151), (0.1482, 0.0093)),
    ("est_sd", "Cox"): ((0.3285, 0.0233), (0.3115, 0.0221), (0.1488, 0.0106), (0.1333, 0.0095)),
    ("est_sd", "Exp"): ((0.3258, 0.0232), (0.2041, 0.0145), (0.1506, 0.0107), (0.0929, 0.0066)),
    ("mse", "Cox"): ((0.1073, 0.0149), (0.0968, 0.0117), (0.0224, 0.0028), (0.0177, 0.0027)),
    ("mse", "Exp"): ((0.1056, 0.0146), (0.064, 0.0083), (0.0229, 0.0028), (0.0305, 0.0033)),
    ("est_model_se", "Cox"): ((0.3185, 0.0013), (0.3052, 0.0014), (0.1396, 2e-4), (0.132, 2e-4)),
    ("est_model_se", "Exp"): ((0.3127, 0.001), (0.2888, 5e-4), (0.1381, 2e-4), (0.1281, 1e-4)),
    ("est_coverage", "Cox"): ((0.95, 0.0218), (0.97, 0.0171), (0.93, 0.0255), (0.94, 0.0237)),
    ("est_coverage", "Exp"): ((0.94, 0.0237), (0.99, 0.0099), (0.92, 0.0271), (0.85, 0.0357)),
    ("est_power", "Cox"): ((0.36, 0.048), (0.43, 0.0495), (0.98, 0.014), (0.97, 0.0171)),
    ("est_power", "Exp"): ((0.38, 0.0485), (0.09, 0.0286), (0.99, 0.0099), (0.86, 0.0347)),
    ("gain", "Exp"): (
        (1.6773, 3.2902),
        (132.7958, 16.4433),
        (-2.3839, 3.0501),
        (105.8426, 12.4932),
    ),
}


def exponential_fit(time: np.ndarray, event: np.ndarray, treated: np.ndarray) -> Columns:
    """Each arm's rate is its events over its time at risk."""
    arms = np.stack([treated, ~treated])
    events = (arms & event).sum(axis=-1)
    log_rates = np.log(events / (arms * time).sum(axis=-1))
    return {"est": log_rates[0] - log_rates[1], "se": np.sqrt((1 / events).sum(axis=0))}


def cox_fit(time: np.ndarray, event: np.ndarray, treated: np.ndarray) -> Columns:
    """Newton's method on the partial likelihood, for events without ties."""
    latest_first = np.argsort(-time, axis=1)
    event, treated = (np.take_along_axis(x, latest_first, axis=1) for x in (event, treated))
    with np.errstate(divide="ignore"):
        log_odds = np.log(treated.cumsum(axis=1)) - np.log((~treated).cumsum(axis=1))  # at risk
    est = np.zeros(len(time))
    for _ in range(30):
        chance = special.expit(log_odds + est[:, None])  # that an event is in the treated arm
        information = (event * chance * (1 - chance)).sum(axis=1)
        step = (event * (treated - chance)).sum(axis=1) / information
        if np.abs(step).max() < 1e-9:
            return {"est": est, "se": information**-0.5}
        est += step
    raise ArithmeticError("a Cox fit did not converge")


def relhaz(rng: np.random.Generator, n: int, patients: int, shape: float) -> dict[str, Columns]:
    """Proportional hazards, where the cumulative hazard without treatment is t^shape / 2."""
    treated = rng.random((n, patients)) < 0.5
    time = rng.exponential(2 * np.exp(-LOG_HAZARD_RATIO * treated)) ** (1 / shape)
    early = time < _DAY
    time[early] = rng.normal(_DAY, 1e-4, early.sum())
    data = np.minimum(time, _FOLLOW_UP), time < _FOLLOW_UP, treated
    return {"Cox": cox_fit(*data), "Exp": exponential_fit(*data)}


def against_published(replicates: int = 100, seed: int = 1) -> Iterator[Comparison]:
    experiment = {
        "model": relhaz,
        "sweep": {"patients": [50, 250], "shape": [1.0, 1.5]},
        "batches": 20,
        "histories_per_batch": replicates // 20,
        "summaries": {"est": {"truth": LOG_HAZARD_RATIO, "std_error": "se"}},
        "contrasts": _contrasts("Cox"),
    }
    found = mcpipe.estimate(experiment, seed=seed)
    for index, (patients, shape) in enumerate(_CASES):
        case, label = found.sel(patients=patients, shape=shape), f"{patients}, shape {shape:g}"
        for (measure, method), figures in PUBLISHED.items():
            theirs = figures[index]
            if measure == "mse":
                measure, theirs = "est_rmse", root_of(*theirs)
            yield Comparison(label, method, measure, *_ours(case, measure, method), *theirs)


def _print(rows: list[Comparison], last: dict[str, list[str]]) -> None:
    heads = ["case", "method", "measure", "mcpipe", "rsimsum", *last]
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for row, *cells in zip(rows, *last.values(), strict=True):
        ours = f"{row.ours:.5g} ± {row.our_error:.2g}"
        theirs = f"{row.theirs:.5g} ± {row.their_error:.2g}"
        print(f"| {' | '.join([row.case, row.method, f'`{row.measure}`', ours, theirs, *cells])} |")


def main() -> None:
    print("The same 100,000 replicates, in 1,000 batches. A ratio is known to about 2.3%.\n")
    rows = [row for case in INTERVALS for row in on_same_replicates(case, 1000, 100)]
    gaps = [f"{abs(row.ours / row.theirs - 1):.0e}" for row in rows]
    ratios = [f"{row.error_ratio:.3f}" for row in rows]
    _print(rows, {"relative difference": gaps, "ratio of errors": ratios})

    print("\nrsimsum's example relhaz, with 100 new replicates as published, and with 20,000.")
    print("With 100, mcpipe's errors of `est_sd` and `gain` are widened by a third, at times more.")
    print("A published share near 1 has too small an error, which inflates its z.\n")
    rows, long = list(against_published()), list(against_published(20_000, seed=2))
    last = {
        "z": [f"{row.z:+.2f}" for row in rows],
        "mcpipe, long run": [f"{row.ours:.5g} ± {row.our_error:.2g}" for row in long],
        "its z": [f"{row.z:+.2f}" for row in long],
    }
    _print(rows, last)


if __name__ == "__main__":
    main()
