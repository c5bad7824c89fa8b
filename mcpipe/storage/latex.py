"""Text and numbers as LaTeX that pdflatex compiles with no package."""

import re
import unicodedata
import warnings
from itertools import groupby

from mcpipe.errors import OutputWarning

_TEXT = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}",
    '"': r"\texttt{\char34}", "`": r"\`{}", "–": "--", "—": "---", "‐": "-", "‑": "-",
    "‘": "`", "’": "'", "“": "``", "”": "''", "„": ",,", "…": r"\ldots{}", "§": r"\S{}",
    "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ø": r"\o{}",
    "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "£": r"\pounds{}", "©": r"\copyright{}",
    "€": r"\texteuro{}", "‰": r"\textperthousand{}", "¿": "?`", "¡": "!`", "⁄": "/",
}  # fmt: skip
_SIGNS = {
    "±": "pm", "∓": "mp", "×": "times", "÷": "div", "·": "cdot", "⋅": "cdot", "•": "bullet",
    "≤": "leq", "⩽": "leq", "≥": "geq", "⩾": "geq", "≠": "neq", "≈": "approx", "∼": "sim",
    "≃": "simeq", "≅": "cong", "≡": "equiv", "≪": "ll", "≫": "gg", "«": "ll", "»": "gg",
    "∝": "propto", "∞": "infty", "√": "surd", "∂": "partial", "∇": "nabla", "∆": "Delta",
    "∑": "Sigma", "∏": "Pi", "∫": "smallint", "∈": "in", "∉": "notin", "∩": "cap", "∪": "cup",
    "⊂": "subset", "∅": "emptyset", "¬": "neg", "⊥": "perp", "∥": "parallel", "∠": "angle",
    "→": "rightarrow", "←": "leftarrow", "↔": "leftrightarrow", "⇒": "Rightarrow",
    "↑": "uparrow", "↓": "downarrow", "⟨": "langle", "⟩": "rangle", "†": "dagger",
    "‡": "ddagger", "⊙": "odot", "☉": "odot", "⊕": "oplus", "⊗": "otimes", "ħ": "hbar",
    "ℏ": "hbar", "ℓ": "ell", "ϵ": "epsilon", "ϕ": "phi", "ϑ": "vartheta", "ϱ": "varrho",
}  # fmt: skip
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega"
)
_GREEK_CAPITALS = (
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
)
_MATHEMATICS = {sign: f"\\{name}" for sign, name in _SIGNS.items()}
_MATHEMATICS |= {"−": "-", "°": r"^{\circ}", "′": "'"}
for _first, _names in (("α", _GREEK), ("Α", _GREEK_CAPITALS)):
    for _i, _name in enumerate(_names.split()):
        _MATHEMATICS[chr(ord(_first) + _i)] = f"\\{_name}" if _name[1:] else rf"\mathrm{{{_name}}}"
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d",
    "\u0327": "c", "\u0328": "c",
}  # fmt: skip
_SCRIPTS = {"<super>": "^", "<sub>": "_"}

# Commands that LaTeX has already, and that are likely names for a number.
TAKEN_COMMANDS = frozenset(
    {*_SIGNS.values(), *_GREEK.split(), *_GREEK_CAPITALS.split()} - {*"ABEZIKMNTX"}
    | {*"abcdijklortuvLS"}
    | {"min", "max", "sum", "exp", "log", "ln", "sin", "cos", "tan", "deg", "dim", "det", "lim"}
    | {"time", "day", "month", "year", "date", "count", "number", "value", "line", "span", "space"}
    | {"large", "small", "tiny", "huge", "left", "right", "top", "over", "above", "lower"}
    | {"title", "label", "index", "input", "output", "item", "part", "table", "figure", "angle"}
    | {"section", "paragraph", "caption", "author", "abstract", "cite", "ref", "frac", "sqrt"}
    | {"box", "rule", "frame", "circle", "vector", "limits", "penalty", "tolerance", "skip"}
)


def latex_text(text: str) -> str:
    parts = []
    letters = unicodedata.normalize("NFC", re.sub(r"\s", " ", text))
    for kind, run in groupby(letters, key=_kind):
        if kind in _SCRIPTS.values():
            plain = unicodedata.normalize("NFKC", "".join(run))
            inner = "".join(_MATHEMATICS.get(letter, letter) + " " for letter in plain).strip()
            parts.append(rf"\ensuremath{{{{}}{kind}{{\mathrm{{{inner}}}}}}}")
        elif kind == "unknown":
            parts.append(_beyond_pdflatex("".join(run)))
        else:
            parts += [_letter(letter) or "" for letter in run]
    return "".join(parts)


def _kind(letter: str) -> str:
    script = _SCRIPTS.get(unicodedata.decomposition(letter).partition(" ")[0])
    return "unknown" if _letter(letter) is None else script or "known"


def _letter(letter: str) -> str | None:
    if letter in _TEXT or letter.isascii():
        return _TEXT.get(letter, letter if letter.isprintable() else "")
    if letter in _MATHEMATICS:
        return rf"\ensuremath{{{_MATHEMATICS[letter]}}}"
    parts = unicodedata.normalize("NFKD", letter)
    base, marks = parts[0], parts[1:]
    if parts == letter:
        return None
    if marks and all(mark in _ACCENTS for mark in marks) and (text := _letter(base)):
        for mark in marks if base.isascii() else ():
            text = f"\\{_ACCENTS[mark]}{{{text}}}"
        return text
    found = [_letter(part) for part in parts]  # such as the micro sign, ℃ or ½
    return None if None in found else "".join(map(str, found))


def _beyond_pdflatex(letters: str) -> str:
    warnings.warn(
        f"pdflatex cannot typeset '{letters}' and will print Unicode code points instead; compile "
        "the .tex files with lualatex or xelatex, and a font that has these characters",
        OutputWarning,
        stacklevel=1,
    )
    codes = "".join(f"{{[}}U+{ord(letter):04X}]" for letter in letters)
    return rf"\ifdefined\Umathchar {letters}\else {codes}\fi{{}}"


def latex_number(text: str) -> str:
    """Convert text such as `(1.20 ± 0.04)e-5 Gy` to LaTeX mathematics followed by its unit."""
    match = re.match(r"(\(?[-+]?\d[\d.,]*(?: ± [\d.]+)?\)?)(?:e([-+]?\d+))?(.*)", text, re.DOTALL)
    if not match:
        return "--" if text == "-" else latex_text(text)
    digits, exponent, rest = match.groups()
    power = rf" \times 10^{{{int(exponent)}}}" if exponent else ""
    return "$" + digits.replace("±", r"\pm").replace(",", "{,}") + power + "$" + latex_text(rest)
