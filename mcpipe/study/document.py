"""Reads a YAML file as plain data, and remembers the line of every key for error messages.

The data is built directly from the parser's events. In this way the size limits apply before any
work is spent, no YAML tag can construct an object, and `1e6` and `1_000_000` are whole numbers.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from mcpipe.errors import KeyPath, StudyError, limits, shown
from mcpipe.fields import fold
from mcpipe.system.text import read_text

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_WHOLE = re.compile(rf"[-+]?{_DIGITS}(?:[eE]\+?[0-9]+)?")
_REAL = re.compile(rf"[-+]?(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS_NUMERIC = {".inf": float("inf"), "+.inf": float("inf"), "-.inf": -float("inf")}


@dataclass
class _Node:
    line: int
    scalar: Any = None
    text: str = ""  # a scalar as written
    children: dict[str | int, "_Node"] | None = None
    is_list: bool = False
    size: int = 1  # the number of values in it, once aliases are expanded
    depth: int = 0
    span: tuple[int, int] = (0, 0)  # where a scalar starts and ends in the file
    lines: dict[str | int, int] = field(default_factory=dict)  # the line of each child's key

    def data(self) -> Any:
        if self.children is None:
            return self.scalar
        if self.is_list:
            return [child.data() for child in self.children.values()]
        return {key: child.data() for key, child in self.children.items()}


@dataclass(frozen=True)
class _TightComma:
    """A comma with digits on both sides, which may be meant as a decimal mark."""

    before: str
    after: str
    line: int


class Document:
    """The data in a YAML file, with the line on which each part of it is written."""

    def __init__(self, path: Path, text: str | None = None) -> None:
        """If `text` is given, it is read in place of the file's present content."""
        self.path = path
        self.text = read_text(path, limits.STUDY_BYTES) if text is None else text
        self._anchors: dict[str, _Node] = {}
        self._events: Iterator[Any] = YAML(typ="safe", pure=True).parse(self.text)
        try:
            roots = [
                self._build(event, ())
                for event in self._events
                if isinstance(event, events.NodeEvent)
            ]
        except YAMLError as error:
            raise self._syntax_error(error) from None
        roots = [root for root in roots if root.children is not None or root.scalar is not None]
        if len(roots) > 1:
            raise self._error("a second document begins here; remove the '---'", roots[1].line)
        if not roots:
            raise self._error("the study is empty; `mcpipe init` writes one to start from", 1)
        self._root = roots[0]
        self.data = self._root.data()

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and the line to any StudyError that is raised in this context."""
        try:
            yield
        except StudyError as error:
            paths = [error.path]
            if error.path[:1] == ("experiments",):
                paths.append(("defaults", *error.path[2:]))
            _, line = max(map(self._find, paths), key=lambda found: found[0])
            error.place = error.place or f"{self.path}:{line}"
            raise

    def _find(self, path: KeyPath) -> tuple[float, int]:
        """Return how many parts of the path exist in the file, and the line of the last one."""
        node, line, matched = self._root, self._root.line, 0
        for part in path:
            children = node.children or {}
            alike = [key for key in children if fold(key) == fold(part)]
            if not alike:
                break
            key = part if part in children else alike[-1]
            node, line, matched = children[key], node.lines[key], matched + 1
        if path[:1] == ("defaults",) and matched > 1:
            # So a default wins only over a shallower match in the experiment.
            return matched + 0.5, line
        return matched, line

    def _build(self, event: Any, path: KeyPath) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(
                    f"*{event.anchor} has no finished anchor above it; define &{event.anchor} "
                    "earlier, on a value that does not contain this alias",
                    line,
                    path,
                )
            return self._anchors[event.anchor]
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self._error(f"tags such as {shown(event.tag)} are not allowed", line, path)
        if isinstance(event, events.ScalarEvent):
            plain = event.style is None and event.tag is None
            span = (event.start_mark.index, event.end_mark.index)
            scalar = plain_scalar(event.value) if plain else event.value
            node = _Node(line, scalar, event.value, span=span)
        else:
            node = self._collection(event, path)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _collection(self, start: Any, path: KeyPath) -> _Node:
        is_list = isinstance(start, events.SequenceStartEvent)
        children: dict[str | int, _Node] = {}
        node = _Node(start.start_mark.line + 1, children=children, is_list=is_list)
        inherited: list[_Node] = []
        previous: _Node | None = None
        tight: _TightComma | None = None  # the first such comma
        loose = False  # whether a comma has been seen with a space after it
        self._check_limits(node, node.line, path)
        for event in self._events:
            if isinstance(event, events.CollectionEndEvent):
                break
            child = head = self._build(event, (*path, len(children)) if is_list else (*path, "?"))
            line = event.start_mark.line + 1
            if previous is not None and start.flow_style:
                if self._decimal_comma(previous, head):
                    tight = tight or _TightComma(previous.text, head.text, line)
                elif not is_list or self._between(previous, head) != ",":
                    loose = True
            key: str | int = len(children)
            if not is_list:
                key = self._key(head, node, line, path)
                child = self._build(next(self._events), (*path, key))
            if key == "<<":
                inherited += (child.children or {}).values() if child.is_list else [child]
            else:
                children[key], node.lines[key] = child, line
            previous = child
            node.size += child.size
            node.depth = max(node.depth, child.depth + 1)
            self._check_limits(node, line, path)
            # [1,5] is two numbers and [0.5,1,5] three, but [1,5, 2,5] is surely not four.
            if tight and (loose or not is_list):
                a, b = tight.before, tight.after
                raise self._error(
                    f"'{a},{b}' is ambiguous; did you mean {a}.{b}? Numbers take a decimal point "
                    "and no thousands commas, and a comma between values takes a space",
                    tight.line,
                    path if is_list else (*path, *list(children)[-2:-1]),
                )
        for source in inherited:
            if source.children is None or source.is_list:
                raise self._error(
                    "the merge key '<<' takes a mapping, or a list of mappings", node.line, path
                )
            for key in source.children:
                children.setdefault(key, source.children[key])
                node.lines.setdefault(key, source.lines[key])
        return node

    def _key(self, key: _Node, mapping: _Node, line: int, path: KeyPath) -> str:
        if key.children is not None:
            raise self._error("a key must be a word; is a brace or a quote missing?", line, path)
        if key.text in mapping.lines:
            first = mapping.lines[key.text]
            message = f"is repeated (first on line {first}); remove or rename one"
            raise self._error(message, line, (*path, key.text))
        return key.text

    def _decimal_comma(self, left: _Node, right: _Node) -> bool:
        tight = self._between(left, right) == ","
        return tight and isinstance(left.scalar, int) and right.text[:1].isdigit()

    def _between(self, left: _Node, right: _Node) -> str:
        return self.text[left.span[1] : right.span[0]]

    def _check_limits(self, node: _Node, line: int, path: KeyPath) -> None:
        if len(path) + node.depth > limits.STUDY_DEPTH:
            raise self._error(f"nested deeper than the limit of {limits.STUDY_DEPTH}", line)
        if node.size > limits.STUDY_VALUES:
            message = f"with its aliases expanded, is over the limit of {limits.STUDY_VALUES:,}"
            raise self._error(message + " values", line, path)

    def _syntax_error(self, error: Any) -> StudyError:
        marks = [getattr(error, name, None) for name in ("problem_mark", "context_mark")]
        numbers = [mark.line + 1 for mark in marks if mark]
        numbers = numbers or [self.text.count("\n", 0, getattr(error, "position", 0)) + 1]
        lines = [*self.text.split("\n"), ""]
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        for number in numbers:
            if "\t" in lines[number - 1]:
                message = f"{shown(lines[number - 1])} has a tab; did you mean spaces?"
                return self._error(message + " YAML takes no tabs here", number)
        hint = "check the indentation, and that a space follows each colon"
        if "flow" in (getattr(error, "context", None) or ""):
            hint = (
                f"close the {{ }} or [ ] begun on line {numbers[-1]}, and inside it put quotes "
                "round a formula that has commas or brackets"
            )
        return self._error(f"{problem}; {hint}", numbers[0])

    def _error(self, message: str, line: int, path: KeyPath = ()) -> StudyError:
        return StudyError(message, *path, place=f"{self.path}:{line}")


def plain_scalar(text: str) -> Any:
    """Return the value of an unquoted scalar. `1e6` is an int, `1.0` a float, and `no` text."""
    lower = text.lower()
    if lower in _WORDS:
        return _WORDS[lower]
    number = text.replace("−", "-")
    if len(text) < 300 and _WHOLE.fullmatch(number):
        if "e" not in lower:
            return int(number)
        if abs(float(number)) < 2**53:
            return int(Decimal(number))
    if _REAL.fullmatch(number):
        return float(number)
    return _WORDS_NUMERIC.get(lower, text)
