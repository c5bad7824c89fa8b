"""Whether a model supports `common_random_numbers: per_history`, and how."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

from mcpipe.distributions.base import Distribution


class InStep(Enum):
    """How a model gives each history the same random numbers in every case."""

    OWN_STREAMS = auto()  # each history gets its own stream, if `Model.stream_per_history` is set
    FIXED_COUNT = auto()  # each history uses equally many numbers, so one stream is enough


@dataclass(frozen=True)
class OutOfStep:
    """Why a model cannot give each history the same random numbers in every case."""

    reason: str  # a clause, to be quoted in a message


Pairing = InStep | OutOfStep


def pairing_of_draws(distributions: Iterable[Distribution]) -> Pairing:
    """Return the pairing of a model whose only random numbers are draws from these."""
    for distribution in distributions:
        if not distribution.takes_fixed_count:
            return OutOfStep(
                f"a draw from `{distribution.kind}` takes a varying count of random numbers"
            )
    return InStep.FIXED_COUNT
