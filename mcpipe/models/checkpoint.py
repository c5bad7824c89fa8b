"""Checkpoints of a resumable chain, encoded as JSON and arrays.

Nothing is pickled, so a checkpoint opens with any later release and cannot run code.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from mcpipe.errors import UnusableResult

_AS_IN_JSON = frozenset({type(None), bool, int, float, str})
_ALLOWED = (
    "a chain's state may hold only NumPy arrays, numbers, text and None, in lists, tuples and dicts"
)


@dataclass(frozen=True)
class Encoded:
    """A copy of plain data, as a JSON tree and the arrays that it refers to.

    In `tree`, a container or a value that JSON cannot hold is a dict whose only key names its type.
    """

    tree: Any
    arrays: list[np.ndarray]

    @classmethod
    def of(cls, value: Any) -> "Encoded":
        encoder = _Encoder()
        return encoder.with_copies(encoder.encode(value, "state"))

    def decoded(self) -> Any:
        return _decode(self.tree, self.arrays, [])


@dataclass(frozen=True)
class Checkpoint:
    rows: int  # the rows simulated so far, including the burn-in
    state: Encoded  # as the user's function returned it
    own: Encoded  # mcpipe's own state: the generators and the statistics
    at_end: bool = False  # whether this is where a finished batch resumes if it is lengthened

    @property
    def nbytes(self) -> int:
        parts = (self.state, self.own)
        return sum(len(str(part.tree)) + sum(a.nbytes for a in part.arrays) for part in parts)


class Checkpoints:
    """Where the chains of one case are saved. This base class keeps nothing."""

    def find(self, batch: int, most_rows: int) -> Iterator[Checkpoint]:
        """Yield the chain's checkpoints that have at most `most_rows` rows, latest first."""
        return iter(())

    def is_due(self) -> bool:
        """Whether to save a checkpoint now. It is asked between calls of the user's function."""
        return False

    def save(self, batch: int, checkpoint: Checkpoint) -> None:
        """Store the checkpoint. A subclass may then raise, to stop the chain."""


class CheckpointsInMemory(Checkpoints):
    """Keeps the latest checkpoint of each chain in memory."""

    def __init__(self, latest: dict[int, Checkpoint] | None = None) -> None:
        self.latest = latest or {}

    def find(self, batch: int, most_rows: int) -> Iterator[Checkpoint]:
        if batch in self.latest and self.latest[batch].rows <= most_rows:
            yield self.latest[batch]

    def save(self, batch: int, checkpoint: Checkpoint) -> None:
        self.latest[batch] = checkpoint


def encode_state(state: Any) -> Encoded:
    """Encode the user's state.

    Arrays that share memory are refused, since they would be separate once they are read back.
    """
    encoder = _Encoder()
    tree = encoder.encode(state, "state")
    by_owner: dict[int, list[str]] = {}
    for name, array in encoder.arrays.items():
        by_owner.setdefault(id(array if array.base is None else array.base), []).append(name)
    for names in by_owner.values():
        for a, b in combinations(names, 2):
            if np.shares_memory(encoder.arrays[a], encoder.arrays[b]):
                raise UnusableResult(
                    f"{a} and {b} share memory, which would be lost when the state is saved; keep "
                    "only the whole array in the state, or give one of them a `.copy()`"
                )
    return encoder.with_copies(tree)


def as_if_saved(state: Any) -> Any:
    """Return the state as it would be after saving and loading.

    A strided view such as `path[:, -1]` comes back contiguous, and sums over it then round
    differently. Converting it after every call gives the same numbers with or without a restart.
    """
    return encode_state(state).decoded() if _has_strided_array(state) else state


def _has_strided_array(value: Any) -> bool:
    if type(value) is np.ndarray:
        return not value.flags.forc
    if type(value) is dict:
        return any(map(_has_strided_array, value.values()))
    return type(value) in (list, tuple) and any(map(_has_strided_array, value))


class _Encoder:
    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}  # by their place in the data
        self._seen: dict[int, int] = {}  # the number of each list, dict and array, by its id

    def with_copies(self, tree: Any) -> Encoded:
        """The tree, with copies of the arrays that it refers to."""
        return Encoded(tree, [array.copy(order="A") for array in self.arrays.values()])

    def encode(self, value: Any, place: str) -> Any:
        """Return the JSON tree of `value`, which error messages call `place`.

        Subclasses of the allowed types are refused, since they would come back as their base class.
        """
        kind = type(value)
        if kind in _AS_IN_JSON:
            return value
        if id(value) in self._seen:  # an object that occurs twice is still one object when decoded
            return {"same": self._seen[id(value)]}
        if kind in (list, dict, np.ndarray):
            self._seen[id(value)] = len(self._seen)
        if kind in (list, tuple):
            if _AS_IN_JSON.issuperset(map(type, value)):
                return {kind.__name__: list(value)}
            return {kind.__name__: [self.encode(v, f"{place}[{i}]") for i, v in enumerate(value)]}
        if kind is dict:
            return {
                "dict": [
                    [self.encode(k, f"a key of {place}"), self.encode(v, f"{place}[{k!r}]")]
                    for k, v in value.items()
                ]
            }
        if kind is np.ndarray and not value.dtype.hasobject:
            self.arrays[place] = value
            return {"array": len(self.arrays) - 1}
        if isinstance(value, np.generic) and value.dtype.kind in "biufcmMSU":
            array = np.array(value)
            return {"scalar": [array.dtype.str, array.tobytes().hex()]}
        if kind is complex:
            return {"complex": [value.real, value.imag]}
        if kind is bytes:
            return {"bytes": value.hex()}
        raise UnusableResult(f"{place} is {_name_of(value)}, which cannot be saved; {_ALLOWED}")


def _name_of(value: Any) -> str:
    kind = type(value)
    if kind is np.ndarray:
        return "an array of Python objects"
    own = kind.__module__ == "builtins" or kind.__module__.startswith("_mcpipe_")
    package = "" if own else f"{kind.__module__.partition('.')[0]}."
    return f"of the type {package}{kind.__name__}"


def _decode(tree: Any, arrays: list[np.ndarray], seen: list[Any]) -> Any:
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    match kind:
        case "same":
            return seen[content]
        case "tuple":
            return tuple(_decode(item, arrays, seen) for item in content)
        case "list":
            items: list[Any] = []
            seen.append(items)
            items += [_decode(item, arrays, seen) for item in content]
            return items
        case "dict":
            entries: dict[Any, Any] = {}
            seen.append(entries)
            entries |= {_decode(k, arrays, seen): _decode(v, arrays, seen) for k, v in content}
            return entries
        case "array":
            seen.append(arrays[content].copy(order="A"))
            return seen[-1]
        case "scalar":
            return np.frombuffer(bytes.fromhex(content[1]), content[0])[0]
        case "complex":
            return complex(*content)
        case "bytes":
            return bytes.fromhex(content)
    raise ValueError(f"unknown kind of value: {kind}")
