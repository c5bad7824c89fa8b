"""Builds the pairs of studies that test_advice.py runs."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from validation.trust_studies import own


class Advice(NamedTuple):
    """A study whose tally gets a doubt, and the same study after following the remedy."""

    tally: str
    before: object  # an experiment, or a function that writes its files and returns it
    after: object
    instead: str = ""  # the tally to quote afterwards, if that is another
    seeds: range = range(1, 4)  # more seeds are needed for a doubt that depends on luck


def with_params(study, **params):
    return study | {"params": study["params"] | params}


def larger(study, times):
    return study | {"histories_per_batch": study["histories_per_batch"] * times}


def changed_keys(tally, study, **keys):
    """The remedy is to change these keys of the experiment."""
    return Advice(tally, study, study | keys)


def changed_params(tally, study, **params):
    """The remedy is to change these `params`."""
    return Advice(tally, study, with_params(study, **params))


def run_longer(tally, study, times):
    after = larger(study, times)
    return Advice(
        tally, study, after | {"burn_in": study["burn_in"] * times} if "burn_in" in study else after
    )


def changed_model(before, after, size, exact, **more):
    """The remedy is to draw the scores with the function `after`, whose mean is `exact`."""
    return Advice("y", own(before, size, {}, **more), own(after, size, {"y": exact}, **more))


def uniform(rng, n):
    return rng.random(n)


def files(records, runs=12, equal=False):
    """An experiment that reads finished runs, which `records(rng, n, i)` makes one at a time."""

    def write(seed):
        rng = np.random.default_rng(seed)
        for i in range(runs):
            n = 100 if equal else 100 * (i + 1)
            Path(f"run{i}.json").write_text(json.dumps({"n": n} | records(rng, n, i)))
        return {"model": "files", "params": {"pattern": "run*.json", "histories": "n"}}

    return write


def dose(rng, n, i):
    return {"dose": 5 + rng.normal() / n**0.5}
