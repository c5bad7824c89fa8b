"""Selecting the tallies that a study wants from the content of one run's files."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcpipe.diagnostics.finding import Finding, about_input
from mcpipe.errors import limits, shown, suggest
from mcpipe.fields import check_variable_name
from mcpipe.models.readers.content import Content, OutputQuantity
from mcpipe.models.readers.powers import POWER, spread_of
from mcpipe.statistics.tally import Mean, Spread, Tally


@dataclass
class Output:
    """The tallies and scores of one run, and what is needed to compare it with other runs."""

    tallies: dict[str, Tally]
    scores: dict[str, Mean | Spread]
    histories: int | None = None
    seconds: float = 0.0
    run: str = ""  # as in `Content`
    findings: list[Finding] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)  # the names of all entries that hold text
    setup: dict[str, str] = field(default_factory=dict)  # settings on which all runs must agree
    streams: Sequence[int] = ()  # as in `Content`
    columns: dict[str, Any] = field(default_factory=dict)  # see `_columns`

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The tallies, and what may be their coordinates, in the order of the file."""
        return {
            name: np.asarray(self.scores[name][0] if cells is None else cells)
            for name, cells in self.columns.items()
        }

    def difference(self, other: "Output", its_name: str) -> str:
        """Return a clause that says why it cannot be merged with `other`, or "" if it can."""
        for name in other.tallies | self.tallies:
            ours, theirs = self.tallies.get(name), other.tallies.get(name)
            if ours is None and name in self.texts:
                return f"'{name}' is text in it, but a number in {its_name}"
            if theirs is None and name in other.texts:
                return f"'{name}' is a number in it, but text in {its_name}"
            if ours is None:
                return f"it lacks '{name}', which {its_name} has"
            if theirs is None:
                return f"it has '{name}', which {its_name} lacks"
            if ours.shape != theirs.shape:
                return f"'{name}' has the shape {ours.shape}, but {theirs.shape} in {its_name}"
            if ours != theirs:
                return f"'{name}' has different bins or units from those in {its_name}"
        for what in other.setup | self.setup:
            here, there = (each.setup.get(what, "not recorded") for each in (self, other))
            if here != there:
                return (
                    f"{what} is {here}, but {there} in {its_name}. Runs can be merged only if "
                    "they differ in nothing but their seed; give each kind of run an experiment "
                    "of its own"
                )
        return ""


def join(contents: Sequence[Content]) -> Content:
    """Combine the files of one run. If they are successive statepoints, only the last counts."""
    if len(contents) == 1:
        return contents[0]
    if len({content.run for content in contents}) == 1 and contents[0].run:
        return max(contents, key=lambda content: content.histories or 0)
    counts = {content.histories for content in contents}
    if len(counts) > 1:
        raise ValueError(
            "its files record different numbers of histories; narrow the pattern in `output`"
        )
    quantities = [quantity for content in contents for quantity in content.quantities]
    notes = [note for content in contents for note in content.notes]
    findings = [finding for content in contents for finding in content.findings]
    setup = {what: value for content in contents for what, value in content.setup.items()}
    words = [word for content in contents for word in content.words]
    joined = Content(quantities, counts.pop(), notes=notes, findings=findings)
    return replace(joined, words=words, setup=setup)


def choose(
    content: Content, wanted: Sequence[str], moments: bool, coordinates: Sequence[str] | None = None
) -> Output:
    """Return the `wanted` quantities as tallies, or all if none is named.

    Raises ValueError if one of them cannot be a tally.
    """
    quantities = _by_name(content.quantities)
    powers = _take_powers(quantities) if moments else {}
    for name in wanted:
        if name in content.words + content.titles and name not in quantities:
            raise ValueError(f"{shown(name)} is text in it, not a number")
        if name not in quantities:
            raise ValueError(f"it has no {shown(name)}; {suggest(name, quantities)}")
    chosen = {k: q for k, q in quantities.items() if not wanted or k in wanted or q.tally.internal}
    if not chosen:
        raise ValueError("it holds no tallies; expected names, each with a number or a list")
    _refuse_unusable(chosen)
    output = Output({}, {}, content.histories, content.seconds, content.run)
    output.findings += content.findings + about_input(content.notes)
    output.texts, output.streams = content.words + content.titles, content.streams
    output.setup |= content.setup
    output.columns = _columns(content, quantities, chosen)
    for name in coordinates or ():
        if name not in output.columns:
            hint = suggest(name, output.columns)
            raise ValueError(f"it has no {shown(name)}, which `coordinate_columns` lists; {hint}")
    if content.words and not wanted:
        names, are = ", ".join(map(shown, content.words)), "are" if content.words[1:] else "is"
        output.findings.append(Finding.of("text_passed_over", names=names, are=are))
    for key, quantity in chosen.items():
        name, means = check_variable_name(key), quantity.values
        output.tallies[name] = replace(quantity.tally, independent=key in powers)
        output.scores[name] = spread_of(name, means, powers[key]) if key in powers else Mean(means)
        output.setup |= {f"the {what} of '{name}'": it for what, it in quantity.setup.items()}
        if quantity.note:
            output.findings += about_input([f"'{name}' {quantity.note}."])
        if quantity.may_hold_error:
            output.findings.append(Finding.of("bins_or_error", name, value=means.size))
    return output


def _columns(
    content: Content, quantities: Mapping[str, OutputQuantity], chosen: Mapping[str, OutputQuantity]
) -> dict[str, Any]:
    """Return the file's columns in order: None for a tally, and the cells of any other.

    A column whose length matches no tally's axis cannot hold coordinates, and is left empty.
    """
    lengths = {length for quantity in chosen.values() for length in quantity.values.shape}
    found: dict[str, Any] = {} if content.index is None else {"index": content.index.tolist()}
    for name, quantity in quantities.items():
        cells = np.array(quantity.labels) if len(quantity.labels) > 1 else quantity.values
        if name not in chosen:
            found[name] = cells.tolist() if set(cells.shape) <= lengths and cells.ndim < 2 else []
        elif not quantity.tally.internal:
            found[check_variable_name(name)] = None
    return found


def _by_name(quantities: Sequence[OutputQuantity]) -> dict[str, OutputQuantity]:
    counts, found = Counter(quantity.namesake or quantity.name for quantity in quantities), {}
    for quantity in quantities:
        if counts[quantity.namesake or quantity.name] > 1 and quantity.qualifier:
            quantity = quantity.qualified()
        if quantity.name in found:
            raise ValueError(f"{shown(quantity.name)} occurs twice")
        found[quantity.name] = quantity
    return found


def _take_powers(quantities: dict[str, OutputQuantity]) -> dict[str, dict[int, np.ndarray]]:
    powers: dict[str, dict[int, np.ndarray]] = {}
    for match in filter(None, map(POWER.fullmatch, list(quantities))):
        if match["tally"] in quantities and not quantities[match[0]].refusal:
            values = quantities.pop(match[0]).values
            powers.setdefault(match["tally"], {})[int(match["power"])] = values
    if quantities and not powers:
        raise ValueError(
            "`moments` is set, but the output has no mean of squares, with a name such as "
            f"'{min(quantities)}^2'"
        )
    return powers


def _refuse_unusable(quantities: dict[str, OutputQuantity]) -> None:
    refusals = {}
    for name, quantity in quantities.items():
        if quantity.refusal:
            refusals[name] = quantity.refusal
        elif not np.isfinite(quantity.values).all():
            refusals[name] = "is NaN" if np.isnan(quantity.values).any() else "is infinite"
        elif quantity.values.size > limits.BINS:
            refusals[name] = f"is over the limit of {limits.BINS:,} bins"
    if not refusals:
        return
    message = "; ".join(f"{shown(name)} {why}" for name, why in list(refusals.items())[:3])
    if others := [k for k, q in quantities.items() if k not in refusals and not q.tally.internal]:
        listed = ", ".join(others[:8])
        if len(others) > 8:
            listed += ", ..."
        message += f". To read only the others, list them, as in `tallies: [{listed}]`"
    raise ValueError(message)
