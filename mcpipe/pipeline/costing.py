"""Measuring the CPU time that an experiment's missing batches will take, to size its jobs."""

import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple
from functools import partial
from pathlib import Path

from mcpipe.analysis.simulation import build_model, train_case
from mcpipe.analysis.threads import thread_limit
from mcpipe.diagnostics.messages import worded
from mcpipe.errors import SimulationError
from mcpipe.fields import Context
from mcpipe.models.base import Model
from mcpipe.models.parts import TimedByTraining, adopt, checks_of, needs_training
from mcpipe.models.registry import find_model
from mcpipe.pipeline.disk_usage import DiskUsage
from mcpipe.pipeline.isolated_calls import IsolatedCall, run_isolated
from mcpipe.pipeline.missing import MissingBatches
from mcpipe.pipeline.pool import Pool
from mcpipe.pipeline.trial import TIME_LIMIT, Cost, Trial, try_case, try_each
from mcpipe.storage.store import BatchStore
from mcpipe.study.experiment import Experiment

_TRIAL_SECONDS = 0.25  # per experiment; cases left untimed get the average cost

Built = tuple[MissingBatches, list[str]]  # a measured case, and its model's warnings


class Costing:
    """Estimates the cost of each case of one experiment.

    Call `begin`, pass the calls that it returns to `run_isolated`, and then call `finish`. This
    lets the planner measure several experiments at once. `measure` does all three steps.
    """

    def __init__(
        self, experiment: Experiment, store: BatchStore, needs: Sequence[MissingBatches]
    ) -> None:
        self._experiment, self._store, self._needs = experiment, store, needs
        self._lacking = [need for need in needs if need.missing]
        threads = experiment.settings.resources.threads or 1
        self._build = partial(_build_each, self._lacking, store, experiment.base, threads)
        self._call: IsolatedCall | None = None
        self._tried: list[MissingBatches] = []
        self._pool: Pool | None = None
        self.trials: dict[str, Trial | None] = {}  # of a user's model, by fingerprint
        self.warnings: dict[str, list[str]] = {}  # case labels, by the warning's text
        self.timed_out = False  # whether the cost is unknown because the trial took too long

    def measure(self) -> None:
        run_isolated(self.begin())
        self.finish()

    def begin(self, pool: Pool | None = None) -> list[IsolatedCall]:
        """Return the isolated calls that must be run before `finish`.

        A user's model gets a trial run only if no batches are stored, and only for the first and
        last of the cases that lack batches.
        """
        lacking, self._pool = self._lacking, pool
        if not lacking:
            return []
        if lacking[0].case.built_in:
            model = find_model(lacking[0].case.model, Context(self._experiment.base))
            self._call = IsolatedCall(
                self._build, alone=self.is_demanding, long=model.slow_to_compile
            )
            return [self._call]
        self._accept(list(self._build()))
        if any(need.cost or need.untrained for need in lacking):
            return []
        for need in self._needs:
            if _learn_from_store(need, self._store):
                self.assume(need.cost)
                return []
        self._tried = [lacking[0], lacking[-1]] if len(lacking) > 1 else lacking
        self._call = self._trial_of(self._tried)
        return [self._call]

    def finish(self) -> None:
        """Record the measured costs, and give their mean to the cases that were not measured."""
        if self._call and self._tried:
            for need, trial in zip(self._tried, self._keep(self._tried, self._call), strict=True):
                if trial:
                    need.learn(trial)
            self.timed_out = self._call.timed_out and not any(n.cost for n in self._tried)
        elif self._call:  # if it stopped early, build here so that the error is reported
            built = self._call.results
            self._accept(built if len(built) == len(self._lacking) else list(self._build()))
        if known := [astuple(need.cost) for need in self._lacking if need.cost]:
            self.assume(Cost(*map(statistics.fmean, zip(*known, strict=True))))

    def assume(self, cost: Cost | None) -> None:
        """Give this cost to the cases whose own cost is not known."""
        for need in self._lacking:
            need.cost = need.cost or cost

    def try_now(self, needs: Sequence[MissingBatches]) -> list[Trial | None]:
        """Return a trial run of each case, running those that have not been tried yet."""
        if new := [need for need in needs if need.case.fingerprint not in self.trials]:
            run_isolated([call := self._trial_of(new)], self._pool)
            self._keep(new, call)
        return [self.trials[need.case.fingerprint] for need in needs]

    @property
    def is_demanding(self) -> bool:
        """Whether the experiment requests any resource besides time, such as memory or GPUs."""
        return bool(self._experiment.settings.resources.settings().keys() - {"time"})

    def _trial_of(self, needs: Sequence[MissingBatches]) -> IsolatedCall:
        cases, most = [need.case for need in needs], max(needs[0].sizes)
        function = partial(try_each, cases, self._experiment.base, most)
        return IsolatedCall(function, TIME_LIMIT, self.is_demanding)

    def _keep(self, needs: Sequence[MissingBatches], call: IsolatedCall) -> list[Trial | None]:
        trials = call.results + [None] * (len(needs) - len(call.results))
        self.trials |= {n.case.fingerprint: trial for n, trial in zip(needs, trials, strict=True)}
        return trials

    def _accept(self, built: Sequence[Built]) -> None:
        for need, (measured, warnings) in zip(self._lacking, built, strict=True):
            need.cost, need.disk_usage = measured.cost, measured.disk_usage
            need.untrained, need.fresh_training = measured.untrained, measured.fresh_training
            need.block_size = measured.block_size
            for text in warnings:
                self.warnings.setdefault(text, []).append(need.case.label)


def _learn_from_store(need: MissingBatches, store: BatchStore) -> bool:
    """Take the case's cost and disk usage from its stored batches. Return whether it has any."""
    if stored := store.latest(need.case):
        chains = store.checkpoints(need.case, {stored.first: int(stored.histories[0])})
        need.cost = Cost.of(stored, need.case.burn_in)
        need.disk_usage = DiskUsage.of(need.case, stored, sum(f[0].size for f in chains.values()))
    return bool(stored)


def _build_each(
    needs: list[MissingBatches], store: BatchStore, base: Path, threads: int
) -> Iterator[Built]:
    """Build and time each case's model, which also validates it and compiles its kernels."""
    seconds: list[float] = []  # spent on each built-in case
    for need in needs:
        _learn_from_store(need, store)
        if need.case.is_function:
            yield need, []
            continue
        model = build_model(need.case, base)
        if model.tallies and not need.disk_usage:
            need.disk_usage = DiskUsage(model.tallies)
        warnings = list(map(worded, checks_of(model)))
        # The first case includes the compilation, so its time is not counted.
        may_run = need.case.built_in and sum(seconds[1:]) < _TRIAL_SECONDS
        began = time.monotonic()
        _measure(need, model, may_run, store, base, threads)
        if may_run:
            seconds.append(time.monotonic() - began)
        yield need, warnings


def _measure(
    need: MissingBatches, model: Model, may_run: bool, store: BatchStore, base: Path, threads: int
) -> None:
    """Set the case's cost, and note whether it still needs training.

    Training that runs none of the user's code is quick, so it is done here if `may_run`.
    """
    case, params = need.case, model.params
    trains = needs_training(model)
    training = store.training(case) if trains else None
    if trains and not training and may_run and not params.calls_user_code:
        with thread_limit(threads), suppress(SimulationError):  # its job will report that
            training = need.fresh_training = train_case(case, model)
    need.untrained = trains and not training
    if need.cost or need.untrained:
        return
    if training and params.calls_user_code and isinstance(model, TimedByTraining):
        adopt(model, training.learned)
        if histories := model.training_in_histories():
            need.cost = Cost(training.seconds / histories)
    if not need.cost and model.trial_histories and may_run:
        need.learn(try_case(case, base, max(need.sizes), model, training))
