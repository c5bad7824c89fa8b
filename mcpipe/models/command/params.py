"""The parameters of `command`: the argument list, decks, and the values of their placeholders."""

import difflib
import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    model_validator,
)

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.fields import (
    Context,
    Count,
    DataFile,
    FileName,
    OneOrMore,
    Positive,
    Sorted,
    Text,
    fold,
)
from mcpipe.models.command.decks import Deck
from mcpipe.models.command.inputs import Input, files_under, place_of
from mcpipe.models.command.locating import Located, locate
from mcpipe.models.placeholders import fields_in, fill, formatted, spell
from mcpipe.models.readers.params import ReadingParams
from mcpipe.models.readers.text import BINS
from mcpipe.provenance.digests import digest, remembered_digest

STANDARD = ("seed", "histories", "batch", "output")
# Fingerprints list these keys first, in this order. Any other key of mcpipe's is taken as the
# program's parameter if `run` has it as a placeholder, so adding a key cannot break a study.
_RESERVED = ("run", "inputs", "output", "format", "seed_bits", "timeout")
_IN_AN_ARGUMENT = re.compile(r"\{\{|\}\}|\{([^\W\d]\w*)\}")
_BATCH_AS_SEED = re.compile(r"(?i)(?<![{a-z])seed[\s=:>'\"]*\{batch\b")
_FLUKA = re.compile(r"(?m)^RANDOMIZ|\brfluka\b")


def _to_arguments(value: Any) -> Any:
    if isinstance(value, str):
        raise StudyError(
            "must be a list of arguments, since the program is not run through a shell; did you "
            f"mean {value.split()}?"
        )
    return [_to_argument(item) for item in value] if isinstance(value, list | tuple) else value


def _to_argument(item: Any) -> Any:
    if isinstance(item, Mapping) and list(item.values()) == [None]:  # how YAML reads a bare {seed}
        return f"{{{next(iter(item))}}}"
    return spell(item) if isinstance(item, bool | int | float | Path) else item


def _inside(name: str) -> str:
    path = Path(name.strip())
    if not path.parts or path.is_absolute() or ".." in path.parts:
        raise StudyError(
            f"{shown(name)} must lie in the batch's folder, where the program runs; give a "
            "relative path without '..'"
        )
    return name.strip()


def _variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
        raise StudyError(f"{shown(name)} cannot be the name of an environment variable")
    return name


def _layout(folder: Path) -> list[tuple[str, str]]:
    paths = files_under(folder)
    return [(str(path.relative_to(folder)), remembered_digest(path)) for path in paths]


_Argument = Annotated[str, BeforeValidator(_to_argument, json_schema_input_type=Any)]
Arguments = Annotated[list[str], BeforeValidator(_to_arguments, json_schema_input_type=list[Any])]
_Written = Annotated[Text, AfterValidator(_inside)]


class ProgramParams(ReadingParams):
    """The keys that `model: command` shares with the programs among the outputs of `propagate`."""

    run: Arguments = Field(
        min_length=1,
        description='the program and its arguments, as a list such as `[./sim, "{seed}", '
        '"{histories}"]`; the placeholders are `{seed}`, `{histories}`, `{batch}`, `{output}` '
        "and the name of any parameter",
    )
    templates: Annotated[list[DataFile], OneOrMore] = Field(
        [],
        description="input decks whose placeholders are filled in for each run; a placeholder "
        "may have a format, as in `{seed:10d}`",
    )
    inputs: Annotated[list[Input], OneOrMore] = Field(
        [], description="files and folders that the program reads; each run gets its own copy"
    )
    env: Annotated[dict[Annotated[str, AfterValidator(_variable)], _Argument], Sorted] = Field(
        {}, description="environment variables, whose values may have placeholders"
    )
    output: _Written | None = Field(
        None,
        description="the file of results that the program writes, or a pattern such as "
        "`statepoint.*.h5`",
    )
    save: Annotated[list[_Written], OneOrMore] = Field(
        [],
        description="files that the program writes and that are to be kept beside the batches; "
        "patterns such as `*.log` are allowed",
    )
    seed_bits: Count = Field(
        31,
        ge=8,
        le=128,
        description="the width of the program's seeds, which lie from 1 to 2^bits - 1, and below "
        "9e8 for FLUKA",
    )
    timeout: Positive | None = Field(
        None, description="the wall-clock time in seconds after which a run is stopped and fails"
    )

    _located: Located = PrivateAttr(Located())
    _decks: list[Deck] = PrivateAttr([])

    @classmethod
    def own_keys(cls, given: Mapping[str, Any]) -> Collection[str]:
        run = next((item for key, item in given.items() if fold(key) == "run"), None)
        words = [str(_to_argument(item)) for item in run] if isinstance(run, list | tuple) else []
        theirs = set(map(fold, _IN_AN_ARGUMENT.findall(" ".join(words)))) & set(map(fold, given))
        return [key for key in super().own_keys(given) if key in _RESERVED or key not in theirs]

    @classmethod
    def expand(cls, value: Any) -> Any:
        for key, item in value.items() if isinstance(value, Mapping) else ():
            if isinstance(item, Mapping) and "kind" in map(fold, item) and fold(key) != "env":
                raise StudyError(
                    "is a distribution, but a program's parameter must be a single number or "
                    "text. To run the program once for each draw, make it an output of `model: "
                    "propagate`, and list this parameter under `inputs`. If the program is "
                    "itself a Monte Carlo code, list this parameter under the experiment's key "
                    "`uncertain`",
                    key,
                )
        return super().expand(value)

    def _read_decks(self) -> None:
        self._decks = []
        for i, file in enumerate(self.templates):
            with within("templates", i):
                self._decks.append(Deck.read(file))

    def check_placeholders(self, supplied: Collection[str], context: Context) -> None:
        """Check that placeholders and parameters match. mcpipe itself fills those in `supplied`."""
        known = [*supplied, *self.parameters]
        for i, argument in enumerate(self.run):
            for name in filter(None, _IN_AN_ARGUMENT.findall(argument)):
                if name not in known:
                    hint = suggest(name, known)
                    raise StudyError(f"unknown placeholder {{{name}}}; {hint}", "run", i)
        for name in self.parameters.keys() & supplied:
            raise StudyError("is set by mcpipe for each run; remove it", name)
        self._refuse_unlisted_deck(set(supplied) - {"histories", "output"}, context)
        self._refuse_misspelt(known)
        self.refuse_unused(
            self.used, "`run` and the templates have" if self._decks else "`run` has"
        )
        if "output" in self.used and re.search(r"[*?]", self.output or ""):
            raise StudyError(
                "is a pattern, so it cannot fill {output}; give one file name, or remove that "
                "placeholder",
                "output",
            )

    @property
    def _fields(self) -> list[tuple[str, str]]:
        texts = [*(deck.text for deck in self._decks), *self.env.values()]
        return [field for text in texts for field in fields_in(text)]

    @property
    def used(self) -> set[str]:
        """The names of all placeholders, and of other words in braces."""
        in_run = {name for argument in self.run for name in _IN_AN_ARGUMENT.findall(argument)}
        return in_run | {name for name, _ in self._fields}

    @property
    def texts(self) -> list[str]:
        """Every text that may contain placeholders: the command, the decks and the environment."""
        return [" ".join(self.run), *(deck.text for deck in self._decks), *self.env.values()]

    @property
    def largest_seed(self) -> int:
        """The largest seed that the program takes. FLUKA's RANDOMIZ card needs one below 9e8."""
        is_fluka = self.format == "fluka" or any(map(_FLUKA.search, self.texts))
        return min(2**self.seed_bits, 900_000_000) - 1 if is_fluka else 2**self.seed_bits - 1

    def _refuse_unlisted_deck(self, varying: set[str], context: Context) -> None:
        """Raise if the `varying` placeholders occur only in a file that is not a template."""
        if self.used & varying:
            return
        for word in re.findall(r"[\w./-]+", str(self.run)):
            path = context.base / word[:200]
            if path.is_file() and path.stat().st_size < 2**20:
                fields = fields_in(path.read_text("utf-8", errors="replace"))
                if varying.intersection(name for name, _ in fields):
                    raise StudyError(f"{word} has placeholders; list it under `templates`", "run")

    def _refuse_misspelt(self, known: list[str]) -> None:
        unused = [
            name for name in known if name not in self.used and name not in ("batch", "output")
        ]
        for i, deck in enumerate(self._decks):
            for word in {name for name, _ in deck.fields} - set(known):
                for name in difflib.get_close_matches(word.lower(), unused, n=1, cutoff=0.75):
                    raise StudyError(
                        f"has {{{word}}}, which nothing defines, and does not use '{name}'; did "
                        f"you mean {{{name}}}, or is '{name}' misspelt in the study?",
                        "templates",
                        i,
                    )

    def try_filling(self, values: Mapping[str, Any]) -> None:
        """Fill the decks and the environment once, so that a bad format fails before any run."""
        values = {"seed": self.largest_seed, "output": "output", **values}
        with within("templates"):
            self.decks(**values)
        with within("env"):
            self.variables(**values)

    def _locate(self, context: Context) -> None:
        words = [self._fill(argument, {}) for argument in self.run]
        variables = {name: fill(text, self.parameters) for name, text in self.env.items()}
        named = {*words[1:], *map(spell, self.parameters.values())} - {self.output, *self.save}
        self._located = locate(words, named, variables, self.templates, context)

    def findings(self) -> Iterator[Finding]:
        for path in self._located.untracked:
            yield Finding.of("untracked_folder", path=str(path))
        for name, form in dict.fromkeys(self._fields):
            value = self.parameters.get(name)
            if isinstance(value, float):
                text = formatted(name, value, form).strip()
                if abs(float(text) - value) > 1e-6 * abs(value):
                    yield Finding.of("rounded_parameter", value=value, name=name, text=text)

    def state(self) -> str:
        """Return a digest of the input folders' layouts. The fingerprint has only base names."""
        layouts = [_layout(given.path) for given in self.inputs if given.path.is_dir()]
        return digest(layouts) if layouts else ""

    def arguments(self, /, **supplied: object) -> list[str]:
        """Return the command of one run, with the files that it names as absolute paths."""
        words = [self._fill(argument, {}) for argument in self.run]
        return [
            self._located.paths.get(word) or self._fill(argument, self._values(supplied))
            for word, argument in zip(words, self.run, strict=True)
        ]

    def variables(self, /, **supplied: object) -> dict[str, str]:
        return {name: fill(text, self._values(supplied)) for name, text in self.env.items()}

    def decks(self, /, **supplied: object) -> list[tuple[FileName, bytes]]:
        """Return the filled decks.

        A parameter that names one of the `inputs` is filled with the short, relative path of its
        copy.
        """
        copies = {os.path.normpath(file.name): place_of(file) for file in self.inputs}
        values = self._values(supplied)
        for key, value in self.parameters.items():
            name = os.path.normpath(spell(value))
            if name in copies:
                values[key] = copies[name]
        return [(deck.file, deck.filled(values)) for deck in self._decks]

    def _values(self, supplied: Mapping[str, object]) -> dict[str, object]:
        located = {k: self._located.paths.get(spell(v), v) for k, v in self.parameters.items()}
        return located | dict(supplied)

    def _fill(self, argument: str, more: Mapping[str, object]) -> str:
        values = {**self.parameters, **more}

        def filled(match: re.Match[str]) -> str:
            if match[1] is None:  # a doubled brace stands for one
                return match[0][0]
            return spell(values.get(match[1], match[0]))

        return _IN_AN_ARGUMENT.sub(filled, argument)

    def settings(self, canonical: bool = False) -> dict[str, Any]:
        """Return the settings.

        The canonical form omits keys that affect no result, so editing those keeps the stored
        batches.
        """
        given = super().settings(canonical)
        without_effect = {"timeout", "save", "coordinate_columns"}
        if self.columns == [BINS]:
            without_effect.add("columns")
        without_effect -= self.parameters.keys()
        ordered = {key: given[key] for key in _RESERVED if key in given} | given
        return {k: v for k, v in ordered.items() if not (canonical and k in without_effect)}


class CommandParams(ProgramParams):
    """Any other key is a parameter of your program.

    It must appear as a placeholder in `run`, in a template or in `env`.
    """

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        context = info.context or Context(Path.cwd())
        self._read_decks()
        self.check_placeholders(STANDARD, context)
        if not self.used & {"seed", "batch"}:
            nor = ", nor has a template" if self._decks else ""
            raise StudyError(
                f"has no {{seed}}{nor}, so every batch would be the same. If the program draws no "
                "random numbers and its inputs are to be random, make it an output of "
                "`model: propagate`",
                "run",
            )
        self._locate(context)
        self.check_batch(histories=1)
        return self

    @property
    def seeds_by_batch(self) -> bool:
        return "seed" not in self.used or any(map(_BATCH_AS_SEED.search, self.texts))

    def check_batch(self, histories: int) -> None:
        self.try_filling({"histories": histories, "batch": 0})

    def findings(self) -> Iterator[Finding]:
        yield from super().findings()
        if "histories" not in self.used:
            yield Finding.of("histories_as_stated")
