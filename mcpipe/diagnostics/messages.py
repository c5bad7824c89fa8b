"""Turns findings into text. No other module formats them, and no logic reads the text back."""

from collections.abc import Iterable, Mapping, Sequence

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import in_words

_MOST_NAMED = 6  # the most tallies that one sentence names


def worded(finding: Finding, as_sentences: bool = True) -> str:
    """Return what was found and what to do, as sentences or as clauses to follow a colon."""
    fields = {"tally": finding.tally, "value": finding.value, "limit": finding.limit}
    fields |= finding.details
    templates = [finding.entry.wording, finding.entry.remedy]
    if finding.origin:
        templates[0] = "in {origin}, " + templates[0]
        fields["origin"] = finding.origin
    templates = [template for template in templates if template]
    if not as_sentences:
        return "; ".join(template.format_map(fields).rstrip(".") for template in templates)
    return " ".join(_sentence(template, fields) for template in templates)


def _sentence(template: str, fields: Mapping[str, object]) -> str:
    """Fill in a template as a sentence. Fields keep their case, and a command gets no full stop."""
    text = (template[0].upper() + template[1:]).format_map(fields)
    return text if text.endswith((".", "?")) or template.endswith("{command}") else f"{text}."


def lines_of(findings: Iterable[Finding]) -> list[str]:
    """Return a line for each finding, most serious first. Doubts with one code share a line."""
    groups: dict[object, list[Finding]] = {}
    for finding in sorted(findings, key=lambda finding: finding.entry.rank):
        groups.setdefault(finding.code if finding.doubts_one_tally else finding, []).append(finding)
    lines = [
        _doubt_line(first, others) if first.doubts_one_tally else worded(first)
        for first, *others in groups.values()
    ]
    return list(dict.fromkeys(lines))


def _doubt_line(first: Finding, others: Sequence[Finding]) -> str:
    own = [first, *(finding for finding in others if finding.tally == first.tally)]
    subject = f"the error of '{first.tally}'"
    if first.bins is not None:
        count = sum(len(finding.bins) for finding in own if finding.bins is not None)
        subject = f"the errors of '{first.tally}' in {count:,} of its bins"
    text = f"Do not trust {subject}: {worded(first, as_sentences=False)}."
    names = dict.fromkeys(str(f.tally) for f in others if f.tally != first.tally)
    return f"{text} The same goes for {listed(list(names))}." if names else text


def listed(names: Sequence[str]) -> str:
    """Return quoted names as a phrase, such as `'a', 'b' and 'c'`."""
    return in_words([f"'{name}'" for name in names], _MOST_NAMED)
