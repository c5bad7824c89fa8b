"""Parsing a formula into a tree of whitelisted operations. The text is never executed."""

import ast
import keyword
import math
import re
import unicodedata
import warnings
from dataclasses import dataclass
from functools import reduce

from mcpipe.errors import StudyError, limits, shown, suggest
from mcpipe.formula.functions import ALIASES, FUNCTIONS, REDUCTIONS
from mcpipe.formula.variables import bind

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf}

_SYMBOLS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "and",
    ast.Or: "or",
    ast.Not: "not",
    ast.USub: "negative",
}
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "×": "*", "·": "*", "²": "**2", "³": "**3", "≤": "<=", "≥": ">="}
)
# Python keywords that are common names in physics, and so are allowed in formulas.
_KEYWORDS_AS_NAMES = ("lambda", "yield", "in", "pass")
_NON_SMOOTH = (
    *("min", "max", "minimum", "maximum", "abs", "clip", "where", "sign", "floor", "ceil", "round"),
    *("<", "<=", ">", ">=", "//", "%"),
)
_ALLOWED = "a formula may contain only arithmetic, comparisons and mathematical functions"


@dataclass(frozen=True)
class Call:
    """An operator, a function, or "[]" with a vector and its index."""

    name: str
    arguments: tuple["Node", ...]


Node = float | str | Call


def symbol(name: str) -> str:
    """Normalise a name as Python's parser does (NFKC), which merges the micro sign with mu."""
    return unicodedata.normalize("NFKC", name)


def check_symbol(name: str) -> str:
    if not name.isidentifier() or (keyword.iskeyword(name) and name not in _KEYWORDS_AS_NAMES):
        raise StudyError(
            f"{shown(name)} cannot be a name in a formula; use letters, digits and _, "
            "and begin with a letter"
        )
    return symbol(name)


class Formula:
    """A parsed formula. Two that differ only in spacing or in how numbers are spelled are equal."""

    def __init__(self, text: str) -> None:
        if len(text) > limits.FORMULA_CHARACTERS:
            raise StudyError(f"the formula is over {limits.FORMULA_CHARACTERS:,} characters long")
        self.text = " ".join(text.split())
        self.names: set[str] = set()
        self.tree = self._convert(self._parse(), depth=0)
        # The values of the study's variables that it names. A model's own names take precedence.
        self.bound = bind(self.names)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.canonical == other.canonical

    def __hash__(self) -> int:
        return hash(self.canonical)

    @property
    def canonical(self) -> str:
        """The normalised spelling. It enters the key of the random stream, so must never change."""
        values = "".join(f";{name}={float(value)!r}" for name, value in self.bound.items())
        return _spell(self.tree) + values

    @property
    def unknowns(self) -> set[str]:
        """The names that are neither mathematical constants nor variables of the study."""
        return self.names - CONSTANTS.keys() - self.bound.keys()

    @property
    def is_condition(self) -> bool:
        """Whether it can only be true or false."""
        logical = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not")
        return isinstance(self.tree, Call) and self.tree.name in logical

    @property
    def has_kinks(self) -> bool:
        """Whether it uses an operation, such as `min` or `floor`, that is not smooth."""

        def is_non_smooth(node: Node) -> bool:
            return isinstance(node, Call) and (
                node.name in _NON_SMOOTH or any(map(is_non_smooth, node.arguments))
            )

        return is_non_smooth(self.tree)

    def _parse(self) -> ast.expr:
        source = self.text.translate(_TYPOGRAPHY)
        source = re.sub(rf"\b({'|'.join(_KEYWORDS_AS_NAMES)})\b", r"\1__", source)
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            raise _too_deep() from None
        except (SyntaxError, ValueError) as error:
            if "nested" in str(error):
                raise _too_deep() from None
            raise StudyError(
                f"cannot read {shown(self.text)} as a number or a formula; {self._syntax_hint()}"
            ) from None

    def _syntax_hint(self) -> str:
        if self.text.count("(") != self.text.count(")"):
            return "its brackets do not match"
        if re.fullmatch(r"[-+]?\d+([,.' ]\d+)+", self.text):
            return "write numbers with a decimal point and no separators, as in 1.5 or 1000"
        if re.search(r"(?<![\w.])[\d.]+ ?(?![eE][-+]?\d)[^\W\d]", self.text):
            return "write products with *, as in 2 * x, and numbers without units"
        return _ALLOWED

    def _convert(self, node: ast.expr, depth: int) -> Node:
        if depth > limits.FORMULA_DEPTH:
            raise _too_deep()

        def call(name: str, *arguments: ast.expr) -> Node:
            return Call(name, tuple([self._convert(a, depth + 1) for a in arguments]))

        def chain(name: str, terms: list[Node]) -> Node:
            if depth + len(terms) > limits.FORMULA_DEPTH:
                raise _too_deep()
            return reduce(lambda a, b: Call(name, (a, b)), terms)

        match node:
            case ast.Constant(value=int() | float() as value):
                return float(value) if value < 1e308 or isinstance(value, float) else math.inf
            case ast.Name(id=name):
                name = (
                    name[:-2] if name[:-2] in _KEYWORDS_AS_NAMES and name.endswith("__") else name
                )
                self.names.add(name)
                return name
            case ast.UnaryOp(op=ast.UAdd()):
                return self._convert(node.operand, depth + 1)
            case ast.UnaryOp() if type(node.op) in _SYMBOLS:
                return call(_SYMBOLS[type(node.op)], node.operand)
            case ast.BinOp() if type(node.op) in _SYMBOLS:
                return call(_SYMBOLS[type(node.op)], node.left, node.right)
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                raise StudyError(
                    "a formula has no bitwise operators; write 'and' for &, and 'or' for |"
                )
            case ast.BoolOp():
                terms = [self._convert(term, depth + 1) for term in node.values]
                return chain(_SYMBOLS[type(node.op)], terms)
            case ast.Compare() if all(type(op) in _SYMBOLS for op in node.ops):
                sides = [node.left, *node.comparators]
                if any(isinstance(n, ast.Compare) for s in sides[1:-1] for n in ast.walk(s)):
                    # The middle is used twice, so nesting here would double the work each time.
                    raise StudyError(
                        "the middle of a chained comparison cannot itself contain a comparison; "
                        "join the comparisons with 'and'"
                    )
                pairs = zip(node.ops, sides, sides[1:], strict=False)
                return chain("and", [call(_SYMBOLS[type(op)], a, b) for op, a, b in pairs])
            case ast.IfExp():
                return call("where", node.test, node.body, node.orelse)
            case ast.Subscript(slice=ast.Slice() | ast.Tuple()):
                raise StudyError(
                    "an index is one whole number, as in x[0] or m[0][1]; slices are not allowed"
                )
            case ast.Subscript():
                return call("[]", node.value, node.slice)
            case ast.Call(func=ast.Name(id="min" | "max" as name), args=[_, _, *_], keywords=[]):
                return chain(f"{name}imum", [self._convert(a, depth + 1) for a in node.args])
            case ast.Call(func=ast.Name(id="pow"), args=[base, exponent], keywords=[]):
                return call("**", base, exponent)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return call(_function(name, len(node.args)), *node.args)
            case ast.Call(func=ast.Attribute(attr=name)) if name in FUNCTIONS:
                raise StudyError(f"{_ALLOWED}; did you mean '{name}(...)'?")
            case ast.Tuple():
                point = re.sub(r"(\d),(\d)", r"\1.\2", self.text)
                fix = f"did you mean {shown(point)}? " if point != self.text else ""
                raise StudyError(
                    f"{shown(self.text)} has a stray comma; {fix}"
                    "Numbers take a decimal point and no thousands commas"
                )
        raise StudyError(f"{shown(self.text)} is not allowed: {_ALLOWED}")


def _function(name: str, given: int) -> str:
    name = ALIASES.get(name, name)
    if name not in FUNCTIONS and name not in REDUCTIONS:
        hint = suggest(name, [*FUNCTIONS, *REDUCTIONS])
        raise StudyError(f"unknown function {shown(name)}; {hint}")
    needed = FUNCTIONS[name][1] if name in FUNCTIONS else 1
    if given != needed:
        arguments = "1 argument" if needed == 1 else f"{needed} arguments"
        raise StudyError(f"{name}() takes {arguments}, not {given}")
    return name


def _too_deep() -> StudyError:
    return StudyError(f"the formula is nested deeper than the limit of {limits.FORMULA_DEPTH}")


def _spell(node: Node) -> str:
    if isinstance(node, Call):
        return f"{node.name}({','.join([_spell(a) for a in node.arguments])})"
    return node if isinstance(node, str) else repr(node)
