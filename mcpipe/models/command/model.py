"""The user's own program, run once for each batch."""

import math
import shutil
import signal
import subprocess
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.errors import Killed, SimulationError, StudyError
from mcpipe.fields import Context, FileName, fold, texts_in
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.models.base import Model, Results
from mcpipe.models.command.decks import Deck
from mcpipe.models.command.inputs import files_under, place_of
from mcpipe.models.command.params import CommandParams
from mcpipe.models.command.scratch import Scratch
from mcpipe.models.placeholders import fill, type_wanted
from mcpipe.models.readers.bins import CHECKSUM, IF_RESULTS, BinComparison, checksum_of_grids
from mcpipe.models.readers.output import Output, choose, join
from mcpipe.models.readers.review import review_repeats, review_source
from mcpipe.statistics.repeats import count_repeats, repeats_are_suspect
from mcpipe.statistics.tally import Block, Mean, Tally
from mcpipe.system.processes import children_seconds, tail
from mcpipe.tables.records import Expected

_SUFFIXES = {"json": ".json", "csv": ".csv", "netcdf": ".nc", "shieldhit": ".bdo"}
_USUAL_OUTPUTS = {"openmc": "statepoint.*.h5", "fluka": "*_fort.*", "shieldhit": "*.bdo"}


def program_seed(seed: Seed, bits: int, largest: float = math.inf) -> int:
    """The batch's number through a keyed shuffle of 1 to 2^bits - 1, so that no two are alike.

    A number over `largest` is shuffled again, which leaves the others as they are.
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
    """Your own program, in any language. Its tallies are the batch means that it writes."""

    Params = CommandParams
    trial_histories = 0

    def __init__(self, params: CommandParams, generator: Generator) -> None:
        super().__init__(params, generator)
        self.tallies = {}
        self._earlier: Output | None = None

    @classmethod
    def expects(cls, path: Sequence[str], params: Mapping[str, Any], base: Path) -> Expected:
        texts = list(texts_in(params))
        for name in texts_in([item for key, item in params.items() if fold(key) == "templates"]):
            with suppress(StudyError):  # validation will tell of it
                texts.append(Deck.read(FileName(name, Context(base).track(name))).text)
        return Expected(type_wanted(path[0], texts))

    def clock(self) -> float:
        return children_seconds()

    def values_for(self, seed: Seed, n: int) -> dict[str, object]:
        """What fills a batch's placeholders. `output` is relative to its folder."""
        params: CommandParams = self.params
        own_seed = program_seed(seed, params.seed_bits, params.largest_seed)
        values = {"seed": own_seed, "histories": n, "batch": seed.batch}
        name = params.output or f"output{_SUFFIXES.get(params.format, '')}"
        return {**values, "output": fill(name, params.parameters | values)}

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        values, scratch = self.values_for(stream.seed, n), Scratch()
        name = _folder_name(stream.seed.batch, n)
        try:
            self._prepare(scratch, values)
            self._run(scratch, values)
            output = self._read(scratch, values, n)
            self._save(scratch, values, name)
        except SimulationError as error:
            raise self._keep(scratch, values, name, error) from error.__cause__
        except BaseException:
            scratch.remove()
            raise
        scratch.remove()
        if self.places:
            shutil.rmtree(self.places.failed / name, ignore_errors=True)
        self.tallies, self._earlier = dict(output.tallies), output
        self.findings += output.findings
        scores = dict(output.scores)
        unstored = {k: v for k, v in output.arrays.items() if k not in scores and v.ndim}
        if (checksum := checksum_of_grids(unstored)) is not None:
            self.tallies[CHECKSUM] = Tally("checksum", independent=False, internal=True)
            scores[CHECKSUM] = Mean(checksum)
        yield Block(n, scores)

    def _prepare(self, scratch: Scratch, values: dict[str, object]) -> None:
        """A deck also lies at the top of the folder, where most programs look for it."""
        for given in self.params.inputs:
            for path in files_under(given.path) if given.path.is_dir() else [given.path]:
                scratch.give(place_of(given) / path.relative_to(given.path), path)
        decks = self.params.decks(**values)
        names = Counter(file.path.name for file, _ in decks)
        for file, content in decks:
            scratch.give(place_of(file), file.path, content)
            if names[file.path.name] == 1 and not (scratch.work / file.path.name).is_dir():
                scratch.give(Path(file.path.name), file.path, content)

    def _command(
        self, scratch: Scratch, values: dict[str, object]
    ) -> tuple[list[str], dict[str, str]]:
        values = values | {"output": scratch.work / str(values["output"])}
        return self.params.arguments(**values), self.params.variables(**values)

    def _run(self, scratch: Scratch, values: dict[str, object]) -> None:
        if "output" in self.params.used:
            (scratch.work / str(values["output"])).parent.mkdir(parents=True, exist_ok=True)
        try:
            status = scratch.run(*self._command(scratch, values), self.params.timeout)
        except subprocess.TimeoutExpired:
            raise SimulationError(f"ran past its time-out of {self.params.timeout:g} s") from None
        except OSError as error:
            raise SimulationError(f"could not be started: {error.strerror}") from None
        if status in (-signal.SIGKILL, 128 + signal.SIGKILL):  # the second from a shell script
            raise Killed("was killed by signal 9, as when memory runs out")
        if status < 0:
            raise SimulationError(f"was killed by signal {-status} ({signal.strsignal(-status)})")
        if status > 0:
            raise SimulationError(f"exited with status {status}")

    def _read(self, scratch: Scratch, values: dict[str, object], n: int) -> Output:
        params: CommandParams = self.params
        named = params.output or "output" in params.used
        pattern = str(values["output"]) if named else _USUAL_OUTPUTS.get(params.format)
        paths = scratch.written(pattern) if pattern else [scratch.stdout]
        if not paths:
            raise SimulationError(f"wrote no file {pattern}")
        contents = []
        try:
            for path in paths:
                contents.append(params.read(path, strict=False))
            output = choose(
                join(contents), params.tallies, params.moments, params.coordinate_columns
            )
            if self._earlier and (change := output.difference(self._earlier, "an earlier batch")):
                raise ValueError(change)
        except ValueError as error:
            one_of_several = len(paths) > 1 and len(contents) < len(paths)
            what = path.name if one_of_several else "output"
            lines = tail(path) if pattern else ""
            raise SimulationError(f"wrote {what} that cannot be used: {error}{lines}") from None
        if output.histories is not None and output.histories != n:
            if output.histories % n or not output.histories:
                raise SimulationError(
                    f"ran {output.histories:,} histories, not the {n:,} of `histories_per_batch`; "
                    "make them agree, as with {histories} in its deck"
                )
            self.findings.append(Finding.of("more_histories_run", value=output.histories // n))
        return output

    def _save(self, scratch: Scratch, values: dict[str, object], name: str) -> None:
        if not self.params.save or not self.places:
            return
        files = []
        for pattern in self.params.save:
            exact = fill(pattern, self.params.parameters | values)
            found = scratch.written(exact) or scratch.written(f"{exact}/**/*")
            if not found:
                self.findings.append(Finding.of("not_always_saved", pattern=pattern))
            files += found
        scratch.save(files, self.places.saved / name)

    def _keep(
        self, scratch: Scratch, values: dict[str, object], name: str, error: SimulationError
    ) -> SimulationError:
        """The error, with all that is needed to look into it."""
        if self.places:
            scratch.move(self.places.failed / name)
        return type(error)(
            f"the program {error}{tail(scratch.stdout)}{tail(scratch.stderr)}"
            f"\n  its files are kept in {scratch.path}"
            f"\n  to repeat it: {scratch.command(*self._command(scratch, values))}"
        )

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
                f"the runs have other bins: a column of coordinates that `tallies` leaves out is "
                f"not the same in batch {odd} as in batch 0. {IF_RESULTS}"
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
                f"all {batches} batches gave identical output, so there is no error to estimate; "
                "does the program ignore its seed?"
            )
        if repeats_are_suspect(rows, results.histories):
            found.add("identical_output", value=count_repeats(rows), batches=batches)
        return found


def _folder_name(batch: int, histories: int) -> str:
    return f"{batch:06d}-n{histories}"
