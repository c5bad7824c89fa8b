"""Evaluations of the user's function: Sobol indices against SALib, rare events against OpenTURNS.

Every evaluation is counted, including those for training and for probes.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import openturns as ot
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as sampling
from scipy import stats

from benchmarks.measure import Figure
from mcpipe import estimate
from validation import propagation_studies
from validation.rare_events import event

SEEDS = range(1, 21)
PROBABILITY, GOAL = 1e-7, 0.05
Function = Callable[[np.ndarray], np.ndarray]  # its argument has a row for each input


def ishigami(x: np.ndarray) -> np.ndarray:
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


def g_function(x: np.ndarray) -> np.ndarray:
    a = np.array([[0, 1, 4.5, 9, 99, 99]]).T
    return ((np.abs(4 * x - 2) + a) / (1 + a)).prod(axis=0)


def _indices(name: str, f: Function, bounds: list[float], size: int, target: int | None) -> Figure:
    """Compare the errors of Sobol indices. SALib gets at least as many evaluations as mcpipe."""
    calls = []

    def counted(**inputs: np.ndarray) -> np.ndarray:
        x = np.array([inputs[key] for key in sorted(inputs)])
        calls.append(x.shape[1])
        return f(x)

    experiment = getattr(propagation_studies, name)("sobol", size, counted)
    exact = np.array(list(experiment["reference"].values()))
    runs = [estimate(experiment, seed=seed) for seed in SEEDS]
    ours = np.array([[run.y_first_order, run.y_total_order] for run in runs])
    spent, count = sum(calls) / len(SEEDS), exact.shape[1]
    points = 2 ** int(np.ceil(np.log2(spent / (count + 2))))
    problem = {"num_vars": count, "names": list(map(str, range(count))), "bounds": [bounds] * count}

    def theirs(seed: int) -> list[Any]:
        x = sampling.sample(problem, points, calc_second_order=False, seed=seed)
        found = analysis.analyze(problem, f(x.T), calc_second_order=False, num_resamples=2)
        return [found["S1"], found["ST"]]

    a, b = (np.sqrt(np.mean((x - exact) ** 2)) for x in (ours, np.array([*map(theirs, SEEDS)])))
    detail = f"{a:.2g} from {spent:,.0f} evaluations; {b:.2g} from {points * (count + 2):,}"
    return Figure(f"SALib's RMS error over mcpipe's: {name}", b / a, at_least=target, detail=detail)


def _rare_event(size: int, target: int) -> Figure:
    """Count the evaluations that reach a relative error of GOAL.

    mcpipe's error is the true one over the seeds. OpenTURNS's count is scaled from the error
    that it reports.
    """
    calls, distance = [], stats.norm.isf(PROBABILITY)

    def margin(x: np.ndarray) -> np.ndarray:
        calls.append(x.shape[1])
        return distance - x.sum(axis=0) / size**0.5

    experiment = event(margin, PROBABILITY, size, histories=100)
    found = np.array([estimate(experiment, seed=seed).probability for seed in SEEDS])
    error = np.sqrt(np.mean((found / PROBABILITY - 1) ** 2))
    ours = sum(calls) / len(SEEDS) + 2000 * max((error / GOAL) ** 2 - 1, 0)

    ot.RandomGenerator.SetSeed(1)
    names = [f"x{i}" for i in range(size)]
    function = ot.SymbolicFunction(names, [f"{distance} - ({' + '.join(names)}) / sqrt({size})"])
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size)))
    search = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Less(), 0))
    search.setMaximumOuterSampling(50)
    search.setBlockSize(1000)
    search.run()
    spread = search.getResult().getCoefficientOfVariation()
    theirs = search.getStepsNumber() * 50 * 1000 * (spread / GOAL) ** 2
    detail = f"error {error:.1%}; OpenTURNS's subset sampling needs {theirs:,.0f}"
    what = f"thousands of evaluations for 5% at 1e-7, {size} dimensions"
    return Figure(what, ours / 1000, "k", at_most=target / 1000, detail=detail)


def figures() -> Iterator[Figure]:
    for size in (32, 128, 2048):
        yield _indices("ishigami", ishigami, [-np.pi, np.pi], size, target=1)
    for size in (32, 2048):
        yield _indices("g_function", g_function, [0, 1], size, target=None)
    yield _rare_event(2, 60_000)
    yield _rare_event(50, 200_000)
