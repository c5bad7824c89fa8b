"""The user's own program, run once for each batch."""

import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.errors import SimulationError, StudyError
from mcpipe.fields import Context, FileName, fold, texts_in
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.models.base import Model, Results
from mcpipe.models.command.decks import Deck
from mcpipe.models.command.params import CommandParams
from mcpipe.models.command.run import ProgramRun, invocation
from mcpipe.models.pairing import OutOfStep, Pairing
from mcpipe.models.parts import Invocation, ProgramRuns
from mcpipe.models.placeholders import type_wanted
from mcpipe.models.readers.bins import CHECKSUM, IF_RESULTS, BinComparison, checksum_of_grids
from mcpipe.models.readers.content import Content
from mcpipe.models.readers.output import Output, choose
from mcpipe.models.readers.review import review_repeats, review_source
from mcpipe.statistics.repeats import count_repeats, repeats_are_suspect
from mcpipe.statistics.tally import Block, Mean, Tally
from mcpipe.system.processes import children_seconds


def program_seed(seed: Seed, bits: int, largest: float = math.inf) -> int:
    """Return a seed from 1 to 2^bits - 1 that differs from that of every other batch of the case.

    The batch's number goes through a permutation keyed by the case's seed. A result above `largest`
    is permuted again (cycle walking), which leaves the other batches' seeds unchanged.
    """
    mask = 2**bits - 1
    if seed.batch >= mask:
        raise SimulationError(
            f"seeds of {bits} bits run out after {mask} batches; raise `seed_bits`"
        )
    words = replace(seed, batch=0).sequence().generate_state(32).astype("<u4").tobytes()
    keys = [int.from_bytes(words[i : i + 16], "little") for i in range(0, len(words), 16)]
    x = seed.batch + 1
    while True:
        for factor, offset in zip(keys[::2], keys[1::2], strict=True):
            x = (x * (factor | 1) + offset) & mask
            x ^= x >> (bits // 2)
        if 0 < x <= largest:
            return x


class Command(Model):
    """Your own program, in any language, run once for each batch. It writes the batch's means."""

    Params = CommandParams
    serves_every_draw = True
    trial_histories = 0

    def __init__(self, params: CommandParams, generator: Generator) -> None:
        super().__init__(params, generator)
        self.tallies = {}
        self._earlier: Output | None = None

    @classmethod
    def type_wanted(cls, path: Sequence[str], params: Mapping[str, Any], base: Path) -> type | None:
        texts = list(texts_in(params))
        for name in texts_in([item for key, item in params.items() if fold(key) == "templates"]):
            with suppress(StudyError):  # validation reports it later
                texts.append(Deck.read(FileName(name, Context(base).track(name))).text)
        return type_wanted(path[0], texts)

    def clock(self) -> float:
        return children_seconds()

    def program_runs(
        self, missing: Sequence[int], histories: int, probes: int | None
    ) -> ProgramRuns:
        return ProgramRuns(batches=len(missing))

    def invocations(self, seed: Seed, histories: int) -> list[Invocation]:
        return [invocation(self.params, self._values(seed, histories))]

    def _values(self, seed: Seed, n: int) -> dict[str, object]:
        own_seed = program_seed(seed, self.params.seed_bits, self.params.largest_seed)
        return {"seed": own_seed, "histories": n, "batch": seed.batch}

    @classmethod
    def history_pairing(cls, params: CommandParams) -> Pairing:
        return OutOfStep("a program draws its own random numbers, from one seed for each batch")

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        name, places = _folder_name(stream.seed.batch, n), self.places
        with ProgramRun(self.params, self._values(stream.seed, n)) as run:
            try:
                run.execute()
                output = run.read(self._choose)
                self._check_histories(output.histories, n)
            except SimulationError as error:
                details = run.keep(places.failed / name if places else None)
                raise type(error)(f"the program {error}{details}") from error.__cause__
            if self.params.save and places:
                self.findings += run.save(places.saved / name)
        if places:
            shutil.rmtree(places.failed / name, ignore_errors=True)
        self.tallies, self._earlier = dict(output.tallies), output
        self.findings += output.findings
        scores = dict(output.scores)
        unstored = {k: v for k, v in output.arrays.items() if k not in scores and v.ndim}
        if (checksum := checksum_of_grids(unstored)) is not None:
            self.tallies[CHECKSUM] = Tally("checksum", independent=False, internal=True)
            scores[CHECKSUM] = Mean(checksum)
        yield Block(n, scores)

    def _choose(self, content: Content) -> Output:
        params: CommandParams = self.params
        output = choose(content, params.tallies, params.moments, params.coordinate_columns)
        if self._earlier and (change := output.difference(self._earlier, "an earlier batch")):
            raise ValueError(change)
        return output

    def _check_histories(self, ran: int | None, n: int) -> None:
        if ran is None or ran == n:
            return
        if ran % n or not ran:
            raise SimulationError(
                f"ran {ran:,} histories, not the {n:,} of `histories_per_batch`; make them agree, "
                "for example by putting {histories} in its deck"
            )
        self.findings.append(Finding.of("more_histories_run", value=ran // n))

    def _review_saving(self, histories: np.ndarray, found: Review) -> None:
        if not self.params.save or not self.places:
            return
        names = (_folder_name(i, n) for i, n in enumerate(histories))
        if lacking := sum(not (self.places.saved / name).is_dir() for name in names):
            found.add("no_saved_files", value=lacking)

    def check(self) -> Iterator[Finding]:
        if self.params.seeds_by_batch:
            yield Finding.of("seeded_by_batch")

    def _compare_bins(self, means: Mapping[str, np.ndarray], checksums: np.ndarray | None) -> None:
        stated = self.params.coordinate_columns
        bins = BinComparison(stated)
        for i, row in enumerate(zip(*means.values(), strict=True)):
            bins.add(f"batch {i}", dict(zip(means, row, strict=True)))
        if problem := bins.problem():
            raise SimulationError(problem)
        if checksums is not None and stated != [] and np.ptp(checksums) > 0.5:
            odd = np.argmax(abs(checksums - checksums[0]) > 0.5)
            raise SimulationError(
                "the runs have different bins: a column of coordinates, which is not listed in "
                f"`tallies`, differs between batch {odd} and batch 0. {IF_RESULTS}"
            )

    def review(self, results: Results) -> Review:
        found, batches = Review(findings=list(self.params.findings())), len(results.histories)
        self._review_saving(results.histories, found)
        review_source(results, found)
        review_repeats(results, found)
        scored = {name: means for name, means in results.batch_means.items() if name != CHECKSUM}
        if batches < 2 or not scored:
            return found
        self._compare_bins(scored, results.batch_means.get(CHECKSUM))
        rows = np.hstack([means.reshape(batches, -1) for means in scored.values()])
        if batches > 2 and (rows == rows[0]).all() and not np.isin(rows, (0, 1)).all():
            raise SimulationError(
                f"all {batches} batches gave identical output, so no error can be estimated; "
                "check that the program uses the seed that it is given"
            )
        if repeats_are_suspect(rows, results.histories):
            found.add("identical_output", value=count_repeats(rows), batches=batches)
        return found


def _folder_name(batch: int, histories: int) -> str:
    return f"{batch:06d}-n{histories}"
