"""The records that checks return: findings, risks of bias, and a model's review."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from mcpipe.diagnostics.codes import Code, Severity, codes
from mcpipe.statistics.tally import AuxiliaryVariable


@dataclass(frozen=True, eq=False)
class Finding:
    """One thing that a check has found. Make one with `Finding.of`.

    Attributes
    ----------
    code
        The name of its `mcpipe.Code`, which has the words of its message.
    severity
        `"doubt"`, `"warning"` or `"note"`.
    tally
        The tally concerned. A doubt that names none applies to every tally of the case.
    value
        What the check measured.
    limit
        What the check compared that with.

    Examples
    --------
    >>> slow = mcpipe.Code("slow", "warning", "a step of {value} is too small to reach {goal}")
    >>> finding = mcpipe.Finding.of(slow, value=0.001, goal="the wall")
    >>> finding.code, finding.value
    ('slow', 0.001)
    """

    code: str
    severity: Severity
    tally: str | None = None  # a doubt without one is about every tally of the case
    bins: np.ndarray | None = None  # flat indices; None means the whole tally
    value: float | None = None  # what the check measured
    limit: float | None = None  # what the check compared that with
    details: Mapping[str, Any] = field(default_factory=dict)  # the wording's other fields
    origin: str = ""  # if it is inherited: the long name of the tally in which it was found
    own_code: Code | None = None  # set if the code is a model's own, and so is not in codes.toml

    @classmethod
    def of(
        cls,
        code: str | Code,
        tally: str | None = None,
        *,
        bins: np.ndarray | None = None,
        value: Any = None,
        limit: Any = None,
        **details: Any,
    ) -> "Finding":
        """Return a finding.

        Parameters
        ----------
        code
            A model's own `mcpipe.Code`, or the name of one of mcpipe's.
        tally
            The name of the tally concerned, if there is one.
        bins
            The flat indices of the bins concerned. The default is the whole tally.
        value
            What the check measured.
        limit
            What the check compared that with.
        **details
            Any other values that the code's wording names.
        """
        value, limit = (None if x is None else float(x) for x in (value, limit))
        if isinstance(code, Code):
            return cls(code.name, code.severity, tally, bins, value, limit, details, own_code=code)
        return cls(code, codes()[code].severity, tally, bins, value, limit, details)

    @property
    def entry(self) -> Code:
        return self.own_code or codes()[self.code]

    @property
    def is_doubt(self) -> bool:
        return self.severity == "doubt"

    @property
    def doubts_one_tally(self) -> bool:
        return self.is_doubt and self.tally is not None

    def to_json(self) -> str:
        """Return the JSON that a batch stores. It has no `bins`, which such findings never need."""
        code = asdict(self.own_code) if self.own_code else self.code
        fields = {"code": code, "tally": self.tally, "value": self.value, "limit": self.limit}
        return json.dumps(fields | dict(self.details), default=lambda value: value.tolist())

    @classmethod
    def from_json(cls, text: str) -> "Finding":
        fields = json.loads(text)
        if isinstance(fields["code"], dict):
            fields["code"] = Code(**fields["code"])
        return cls.of(**fields)


Shifts = Callable[[], Iterable[np.ndarray]]


@dataclass(frozen=True, eq=False)
class Risk:
    """A possible bias of a tally, with its size if known. Functions of the tally inherit it.

    `shifts` yields arrays of plausible changes to the mean, stacked along a first axis. The finding
    is reported in the bins where their root mean square exceeds the standard error. If `shifts` is
    None, the size is unknown and the finding is always reported.
    """

    finding: Finding
    shifts: Shifts | None = None

    @classmethod
    def of(cls, finding: Finding, shift: np.ndarray | float) -> "Risk":
        """Return a risk with a single shift, which has the tally's shape."""
        return cls(finding, lambda: [np.asarray(shift)[None]])


@dataclass
class Review:
    """What a model's method `review` returns: its findings about one case's merged tallies.

    Attributes
    ----------
    findings
        The findings so far. `add` appends to this list.

    Examples
    --------
    >>> biased = mcpipe.Code("biased", "doubt", "the coin shows heads {value:.0%} of the time")
    >>> class Coin(mcpipe.Model):
    ...     tallies = {"heads": mcpipe.Tally("share of heads")}
    ...
    ...     def simulate(self, stream, n):
    ...         return {"heads": stream.uniforms(n) < 0.7}
    ...
    ...     def review(self, results):
    ...         review, heads = mcpipe.Review(), results.means["heads"]
    ...         if abs(heads - 0.5) > 4 * results.errors["heads"]:
    ...             review.add(biased, "heads", value=heads)
    ...         return review
    >>> mcpipe.table(mcpipe.estimate({"model": Coin}, seed=1)).verdict_code.item()
    'biased'
    """

    auxiliary: dict[str, AuxiliaryVariable] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    risks: list[Risk] = field(default_factory=list)  # biases whose size the model can estimate
    light_tails: set[str] = field(default_factory=set)  # tallies shown to have a finite variance
    without_rows: set[str] = field(default_factory=set)  # small arrays that no table should list
    # Maps (tally, code) to a code to report instead, whose remedy suits this kind of tally.
    recodes: dict[tuple[str, str], str] = field(default_factory=dict)

    def add(self, code: str | Code, tally: str | None = None, **fields: Any) -> None:
        """Add a finding. The arguments are those of `Finding.of`."""
        self.findings.append(Finding.of(code, tally, **fields))

    @property
    def exhibits(self) -> dict[str, AuxiliaryVariable]:
        """The name that `auxiliary` had up to release 0.13."""
        return self.auxiliary


def about_input(sentences: Iterable[str]) -> list[Finding]:
    """Turn sentences about how the study or its files were read into notes."""
    return [Finding.of("about_input", text=text) for text in sentences]
