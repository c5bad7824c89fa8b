"""Resumable chains give the same numbers, wherever they are stopped and however they grow."""

import collections
import dataclasses
import random
import warnings

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import signal

import mcpipe
from mcpipe.analysis.simulation import Simulation
from mcpipe.errors import SimulationError, StudyError
from mcpipe.models.checkpoint import Checkpoint, Checkpoints, Encoded, encode_state
from mcpipe.statistics.chain_summary import ChainSummary
from mcpipe.statistics.tally import Tally
from mcpipe.storage.checkpoint_files import list_checkpoints, write_checkpoint
from mcpipe.study.cases import resolve_experiment

CHAIN = {"correlated": True, "resumable": True, "batches": 10}
OWN = np.random.default_rng()


def autoregression(rng, n, state, memory=0.9):
    """Its rows do not depend on how it is cut into calls. Their variance is 1."""
    kicks = rng.normal(0, (1 - memory**2) ** 0.5, n)
    x, _ = signal.lfilter([1], [1, -memory], kicks, zi=[memory * (state or 0.0)])
    return {"x": x, "square": x**2}, float(x[-1])


@numba.njit
def compiled_normal():
    return np.random.normal() + random.gauss(0, 1)


def everything(rng, n, state):
    """Draws from every kind of generator, and gives every kind of tally."""
    state = state or {"x": np.zeros(2), "rows": 0}
    others = random.gauss(0, 1) + np.random.normal() + OWN.normal() + compiled_normal()
    others += rng.spawn(1)[0].normal() + rng.integers(9, dtype=np.uint32)
    x = state["x"] + np.cumsum(rng.normal(size=(n, 2)), axis=0) + others
    state["x"][:] = x[-1]
    row = state["rows"] + np.arange(n)
    state["rows"] += n
    scores = {"x": np.sin(x[:, 0]), "error": np.ones(n), "pair": np.cos(x)}
    scores["late"] = np.where(row > 50, scores["x"], np.nan)
    scores["phase"] = np.array(["young", "adult", "old"])[np.minimum(row // 700, 2)]
    return scores, state


EVERYTHING = CHAIN | {
    "model": everything,
    "burn_in": 30,
    "conditional": ["late"],
    "keep": 100,
    "summaries": {"x": {"quantiles": [0.5], "truth": 0, "std_error": "error"}},
}


class Stopping(Checkpoints):
    """Saves to real files, and stops the chain at every so many calls."""

    def __init__(self, folder, every=0):
        self.folder, self.every, self.calls, self.stops = folder, every, 0, 0

    def find(self, batch, most_rows):
        files = list_checkpoints([self.folder]).get(batch, ())
        return (file.read("case") for file in files if file.rows <= most_rows)

    def is_due(self):
        self.calls += 1
        return self.every and self.calls % self.every == 0

    def save(self, batch, checkpoint):
        write_checkpoint(self.folder, batch, checkpoint, "case")
        if not checkpoint.at_end:
            self.stops += 1
            raise KeyboardInterrupt


def batch_of(settings, histories, folder, checkpoints=None):
    (case,) = resolve_experiment("e", settings, 1, folder).cases
    while True:
        try:
            return Simulation(case, folder, checkpoints=checkpoints).run(0, histories)
        except KeyboardInterrupt:
            continue


@pytest.mark.parametrize("generator", ["sfc64", "mt19937"])
def test_a_chain_that_is_stopped_and_lengthened_has_the_bits_of_one_that_is_not(
    tmp_path, generator
):
    settings, stopping = EVERYTHING | {"generator": generator}, Stopping(tmp_path, every=3)
    for histories in (60, 1000, 5000):
        whole = batch_of(settings, histories, tmp_path)
        assert batch_of(settings, histories, tmp_path, stopping).digest() == whole.digest()
    assert stopping.stops > 30
    assert stopping.calls < 150  # 5,030 rows take about 140 calls, so none was made twice
    assert whole.tallies["phase"].size == 3


def test_a_state_that_is_a_view_with_gaps_gives_the_same_bits_after_a_stop(tmp_path):
    weights = np.random.default_rng(0).normal(size=40)

    def chaotic(rng, n, state):
        path, x = np.empty((40, n)), np.zeros(40) if state is None else state
        for i in range(n):
            x = path[:, i] = np.sin(9 * (weights @ x) + rng.normal(size=40))
        return {"x": path[0]}, path[:, -1]

    settings = CHAIN | {"model": chaotic}
    stopped = batch_of(settings, 300, tmp_path, Stopping(tmp_path, every=4))
    assert stopped.digest() == batch_of(settings, 300, tmp_path).digest()


def test_a_chain_begins_again_if_its_checkpoint_lacks_what_the_study_now_asks(tmp_path):
    plain = {key: value for key, value in EVERYTHING.items() if key not in ("keep", "summaries")}
    for first, then in ((plain, EVERYTHING), (EVERYTHING, plain)):
        folder = tmp_path / str(len(first))
        batch_of(first, 200, tmp_path, Stopping(folder))
        again = batch_of(then, 300, tmp_path, Stopping(folder))
        assert again.digest() == batch_of(then, 300, tmp_path).digest()


@pytest.mark.parametrize("histories", [20, 1500, 30_000])
def test_the_statistics_are_those_of_the_whole_chain(tmp_path, histories):
    rows = []

    def watched(rng, n, state):
        scores, state = autoregression(rng, n, state)
        rows.extend(scores["x"])
        return scores, state

    values = batch_of(CHAIN | {"model": watched, "burn_in": 7}, histories, tmp_path).values
    x = np.array(rows[7:])
    assert len(x) == histories
    assert values["x", "mean"] == pytest.approx(x.mean())
    assert values["x", "std"] == pytest.approx(x.std())
    assert values["x", "largest"][0, :5] == pytest.approx(np.sort(abs(x))[::-1][:5])
    assert values["x", "trace"][0, 0] == x[0]
    assert np.isin(values["x", "trace"], x).all()


@pytest.mark.parametrize("length", [2048, 2049, 4097, 100_003])
def test_segments_and_trace_cover_a_chain_evenly(length):
    summary, rows = ChainSummary(Tally("")), np.arange(length, dtype=float)
    for part in np.array_split(rows, 37):
        summary.add(part)
    middles = (np.arange(32) + 0.5) / 32
    assert summary.segment_means() / length == pytest.approx(middles, abs=2 / 1024)
    assert summary.trace() / length == pytest.approx(np.arange(1000) / 1000, abs=3 / 1024)
    if length > 4096:  # no row twice, and no step with a periodic chain
        assert (np.diff(summary.trace()) > 0).all()
        assert 0.4 < (summary.trace() % 2).mean() < 0.6


def test_a_target_lengthens_the_chains_to_the_numbers_of_a_run_of_that_length(agrees):
    made = []

    def counted(rng, n, state):
        made.append(n)
        return autoregression(rng, n, state)

    study = CHAIN | {"model": counted, "burn_in": 50, "histories_per_batch": 300}
    found = mcpipe.estimate(study | {"target": {"tally": "square", "absolute_error": 0.02}}, seed=1)
    (length,) = set(found.batch_histories.values)
    assert found.sizes["batch"] == 10 and length > 2000 and found.square_std_error <= 0.02
    assert sum(made) < 1.05 * 10 * (50 + length)
    assert f"chains of {length:,} rows" in found.case_notes.item()
    agrees(found, "square", 1)
    assert mcpipe.estimate(study | {"histories_per_batch": length}, seed=1).square == found.square


def test_max_batches_limits_the_rows_of_a_case_and_a_joint_target_lengthens_too():
    study = CHAIN | {"model": autoregression, "histories_per_batch": 100}
    target = {"tally": "x", "absolute_error": 1e-4, "max_batches": 40}
    found = mcpipe.estimate(study | {"target": target}, seed=1)
    assert found.batch_histories.values.tolist() == [400] * 10
    assert "needs chains of about" in found.case_warnings.item()
    study |= {"sweep": {"memory": [0, 0.9]}, "contrasts": {"gap": "x(memory=0.9) - x(memory=0)"}}
    found = mcpipe.estimate(study | {"target": {"tally": "gap", "absolute_error": 0.03}}, seed=1)
    quick, slow = found.batch_histories.values[:, 0]
    assert found.sizes["batch"] == 10 and found.gap_std_error <= 0.03 and slow > quick


_LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.complex_numbers(),
    st.text(),
    st.binary(),
    st.floats(width=32).map(np.float32),
    arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0, min_side=0, max_side=3)),
)
_STATES = st.recursive(
    _LEAVES,
    lambda inner: st.one_of(
        st.lists(inner),
        st.lists(inner).map(tuple),
        st.dictionaries(st.text() | st.tuples(st.integers()), inner),
    ),
    max_leaves=8,
)


@given(_STATES)
def test_a_state_comes_back_from_its_file_with_its_types(tmp_path_factory, state):
    folder = tmp_path_factory.getbasetemp()
    file = write_checkpoint(folder, 0, Checkpoint(5, encode_state(state), Encoded.of(0)), "case")
    with np.printoptions(floatmode="unique"):
        assert repr(file.read("case").state.decoded()) == repr(state)


def test_one_object_in_two_places_stays_one_and_another_cases_file_is_not_read(tmp_path):
    lattice = np.asfortranarray(np.eye(3))
    encoded = encode_state({"now": lattice, "best": [lattice]})
    file = write_checkpoint(tmp_path, 0, Checkpoint(5, encoded, encoded), "case")
    state = file.read("case").state.decoded()
    assert state["now"] is state["best"][0] and state["now"].flags.f_contiguous
    assert file.read("other") is None
    file.path.write_bytes(file.path.read_bytes()[:-40])
    assert file.read("case") is None


@dataclasses.dataclass
class Walker:
    x: float = 0


GRID = np.zeros((2, 2))


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"queue": collections.deque()}, r"state\['queue'\] is of the type collections.deque"),
        ([1, Walker()], r"state\[1\] is of the type .*Walker"),
        (np.array([None]), "state is an array of Python objects"),
        (np.random.default_rng(0), "numpy.Generator"),
        ((GRID, GRID.ravel()), r"state\[0\] and state\[1\] share memory"),
    ],
)
def test_a_state_that_cannot_be_saved_is_refused_by_name(state, message):
    def chain(rng, n, before):
        return {"x": rng.random(n)}, state

    with pytest.raises(SimulationError, match=message):
        mcpipe.estimate(CHAIN | {"model": chain}, seed=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"correlated": False}, "needs `correlated: true`"),
        ({"resumable": False}, "set `resumable: true` if it is the state"),
        ({"generator": "minstd"}, "cannot save the state of"),
        ({"uncertain": {"memory": {"kind": "uniform"}}}, "does not go with `uncertain`"),
        ({"params": {"state": 1}}, "third argument"),
        ({"model": lambda rng, n: {}}, "three arguments"),
        ({"model": lambda rng, n, state: {"x": rng.random(n)}}, "must return a pair"),
        ({"model": lambda rng, n, state: (0.0, {"x": rng.random(n)})}, "a mapping. and its state"),
        ({"model": lambda rng, state, n: ({}, 0)}, "must be its third argument"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises((StudyError, SimulationError), match=message):
        mcpipe.estimate(CHAIN | {"model": autoregression} | keys, seed=1)


def test_a_warning_from_before_a_stop_is_still_reported(tmp_path):
    def warns_at_first(rng, n, state):
        if state is None:
            warnings.warn("a poor start", stacklevel=1)
        return autoregression(rng, n, state)

    settings, stopping = CHAIN | {"model": warns_at_first}, Stopping(tmp_path, every=2)
    (incident,) = batch_of(settings, 1000, tmp_path, stopping).incidents
    assert stopping.stops > 0
    assert "a poor start" in incident.message
    assert incident.count == 1
