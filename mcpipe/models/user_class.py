"""Running a user's subclass of `Model`, with the seeding of a function and checks on its scores."""

import inspect
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any, ClassVar

import numpy as np

from mcpipe.errors import StudyError, UnusableResult, shown, suggest
from mcpipe.fields import Context, check_variable_name, fold, types_in, with_variables_evaluated
from mcpipe.generators.base import Generator, Stream
from mcpipe.models.base import Model, Params
from mcpipe.models.calling import noting_warnings
from mcpipe.models.return_values import unmasked
from mcpipe.models.seeding import seeded
from mcpipe.models.user_code import UserCode
from mcpipe.statistics.tally import Block, Tally


class UserClass(Model):
    """A mixin that precedes the user's class in the MRO, so `super()` calls the user's code."""

    code: ClassVar[UserCode]
    version: ClassVar[str]  # of the package that holds the class, if it is installed
    tracked: ClassVar[set[Any]]
    trial_histories = 0

    def __init__(self, params: Any, generator: Generator) -> None:
        Model.__init__(self, params, generator)  # in case the class forgets to
        with self.code.active():
            super().__init__(params, generator)
        self.tallies = _checked_tallies(getattr(self, "tallies", None))

    @classmethod
    def read(cls, params: Mapping[str, Any], context: Context) -> Any:
        """Validate the parameters, after evaluating formulas in those that do not take text."""
        fields = cls.Params.model_fields
        texts = {fold(key) for key, field in fields.items() if str in types_in(field.annotation)}
        given = {
            key: value if fold(key) in texts else with_variables_evaluated(value)
            for key, value in params.items()
        }
        with cls.code.active():
            return super().read(given, context)

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        done, scored = 0, set[str]()
        with (
            self.code.active(),
            noting_warnings(self.incidents),
            seeded(stream.seed, self.code.variables()),
        ):
            returned: Any = super().simulate(stream, n)  # type: ignore[safe-super]
            for block in _as_blocks(returned, n):
                done += block.histories
                scored.update(block.scores)
                yield block._replace(scores=_checked_scores(block, self.tallies))
        if done != n:
            raise UnusableResult(f"`simulate` was asked for {n} histories, but scored {done}")
        for name in self.tallies.keys() - scored:
            raise UnusableResult(f"`simulate` gave no scores for the tally '{name}'")
        self.findings += self.code.untracked_reads(self.tracked, set())


def class_model(code: UserCode, context: Context) -> type[Model]:
    given: Any = code.function
    if inspect.isabstract(given):
        raise StudyError(f"{given.__name__} must define `simulate(self, stream, n)`")
    if not (isinstance(given.Params, type) and issubclass(given.Params, Params)):
        raise StudyError(f"{given.__name__}.Params must be a subclass of mcpipe.Params")
    if hasattr(given, "train") != hasattr(given, "adopt"):
        raise StudyError(f"{given.__name__} must define both `train` and `adopt`, or neither")
    for key in context.calling.keys() & {"correlated", "conditional"}:
        raise StudyError(f"{given.__name__} is a class, and `{key}` is only for a function")
    members: dict[str, Any] = {
        "code": code,
        "version": _version_of(given.__module__.partition(".")[0]),
        "tracked": context.files,
        "__doc__": given.__doc__,
        "__module__": given.__module__,
    }
    for name in ("train", "adopt", "review"):
        if hasattr(given, name):
            members[name] = code.active()(getattr(given, name))
    return type(given.__name__, (UserClass, given), members)


@cache
def _version_of(package: str) -> str:
    """Return an installed package's version, for the fingerprint.

    It covers changes that the sources do not show, such as those to data and compiled code.
    """
    if package.startswith("_"):  # a file beside the study, or a script
        return ""
    names = metadata.packages_distributions().get(package, [])
    return ", ".join(sorted({f"{name} {metadata.version(name)}" for name in names}))


def _checked_tallies(tallies: Any) -> dict[str, Tally]:
    if not isinstance(tallies, Mapping) or not tallies:
        tallies = {"": None}
    if not all(isinstance(tally, Tally) for tally in tallies.values()):
        raise StudyError(
            'the class must declare what it scores, as in `tallies = {"y": Tally("height", "m")}`',
            "model",
        )
    return {
        check_variable_name(name): replace(tally, axes=tuple(tally.axes))
        for name, tally in tallies.items()
    }


def _as_blocks(returned: Any, n: int) -> Iterator[Block]:
    """Yield what `simulate` returned as blocks. A mapping of scores is one whole batch."""
    if isinstance(returned, Mapping):
        returned = Block(n, returned)
    several = isinstance(returned, Iterable) and not isinstance(returned, Block)
    for block in returned if several else [returned]:
        if not isinstance(block, Block):
            raise UnusableResult(
                "`simulate` must return a mapping from tally name to scores, or yield such "
                f"mappings as `Block(histories, scores)`, but it gave {shown(block)}"
            )
        yield block


def _checked_scores(block: Block, tallies: Mapping[str, Tally]) -> dict[str, Any]:
    checked = dict(block.scores)
    for name, scores in block.scores.items():
        if name not in tallies:
            hint = suggest(name, tallies)
            raise UnusableResult(
                f"`simulate` scores {shown(name)}, which is not declared in `tallies`; {hint}"
            )
        if hasattr(scores, "_fields"):  # sparse scores, or a mean
            continue
        checked[name] = rows = np.asarray(unmasked(scores))
        if rows.shape != (shape := (block.histories, *tallies[name].shape)):
            raise UnusableResult(
                f"tally '{name}' needs one row for each history, so the shape {shape}, but "
                f"`simulate` gave the shape {rows.shape}"
            )
        if rows.dtype.kind not in "biuf":
            raise UnusableResult(f"tally '{name}' must hold real numbers, not {rows.dtype}")
    return checked
