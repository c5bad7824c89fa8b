"""`common_random_numbers: per_history` in transport."""

from functools import partial

import numpy as np
import scipy.stats

import mcpipe
from mcpipe.generators.base import Seed
from mcpipe.generators.history_reservoir import next_history
from mcpipe.generators.reservoir import draw, draw_triple
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.transport import fixed_source
from mcpipe.transport.history_numbers import HistoryNumbers
from mcpipe.transport.scoring import tally_set

estimate = partial(mcpipe.estimate, seed=1)


def pot(source, tallies, **keys):
    geometry = [
        {"name": "world", "shape": "sphere", "radius": 11, "material": "void"},
        {"name": "inner", "shape": "sphere", "radius": 9, "material": "void"},
        {"name": "pot", "shape": "sphere", "radius": 2, "material": "lead"},
    ]
    params = {
        "physics": "photon",
        "materials": {"lead": {"element": "Pb", "density": 11.35}},
        "geometry": geometry,
        "source": source,
        "tallies": tallies,
    }
    sizes = {"batches": 20, "histories_per_batch": 5000}
    study = {"model": "transport", "params": params, "common_random_numbers": "per_history"}
    return study | sizes | keys


def test_a_thin_layer_attenuates_as_nist_says_with_the_error_of_perfect_pairing():
    tallies = {"direct": {"score": "fluence", "body": "world", "uncollided": True}}
    sweep = {"geometry.pot.radius": [2, 2.01]}
    ratio = {"ratio": "direct(radius=2.01) / direct(radius=2)"}
    found = estimate(pot({"energy": 1.0}, tallies, sweep=sweep, contrasts=ratio))
    mu = 0.07102 * 11.35
    passes = np.exp(-mu * 0.01)
    binomial = (passes * (1 - passes) / (100_000 * np.exp(-mu * 2))) ** 0.5
    assert abs(found.ratio - passes) < 3.5 * binomial
    assert 0.5 < found.ratio_std_error / binomial < 1.6  # with `true` it is about 15


def test_it_gives_the_same_means_as_one_stream():
    tallies = {"out": {"score": "fluence", "body": "world", "energy_bins": [0, 0.3, 0.6, 0.9, 2]}}
    study = pot({"energy": [0.7, 1.0], "body": "pot"}, tallies)
    ours, theirs = (estimate(study | {"common_random_numbers": x}) for x in ("per_history", False))
    errors = np.hypot(ours.out_std_error, theirs.out_std_error)
    assert (abs(ours.out - theirs.out) < 3.5 * errors).all()


def test_no_history_depends_on_how_its_batch_is_cut(monkeypatch):
    """Sources that are picked or rejected and a detector's noise are all drawn block by block."""
    source = [{"energy": {"kind": "normal", "mean": 1, "sigma": 0.1}, "body": "pot"}, {"energy": 1}]
    tallies = {
        "pulses": {"score": "pulse_height", "body": "pot", "noise": 0.3, "threshold": 0.9},
        "spectrum": {"score": "fluence", "body": "world", "energy_bins": [0, 0.5, 2]},
    }
    study = pot(source, tallies, batches=2, histories_per_batch=500)
    whole = estimate(study)
    monkeypatch.setattr(fixed_source, "BLOCK", 97)
    monkeypatch.setattr(tally_set, "_SPARE_HITS", 10)
    cut = estimate(study)
    for name in tallies:
        np.testing.assert_allclose(cut[name], whole[name], rtol=1e-12)


def test_the_reservoirs_have_their_distributions():
    numbers, rows = HistoryNumbers(Sfc64().stream(Seed(1))).words, []
    for history in range(1000):
        for words in numbers:
            next_history(words)
        for _ in range(1 + history % 10):
            triples = *draw_triple(numbers.azimuths), *draw_triple(numbers.directions)
            rows.append((draw(numbers.uniforms), draw(numbers.depths), *triples))
    u, depth, cosine, sine, spare, x, y, z = np.array(rows).T
    np.testing.assert_allclose([cosine**2 + sine**2, x**2 + y**2 + z**2], 1)
    turns = np.arctan2([sine, y], [cosine, x]) / (2 * np.pi) + 0.5
    uniforms = [u, np.exp(-depth), spare, (z + 1) / 2, *turns]
    assert min(scipy.stats.kstest(each, "uniform").pvalue for each in uniforms) > 1e-3
    assert abs(np.corrcoef(uniforms) - np.eye(6)).max() < 4 / len(u) ** 0.5
