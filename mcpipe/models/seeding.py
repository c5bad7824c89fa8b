"""Seeding the global random generators, such as `np.random`, for each batch."""

import ctypes
import pickle
import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np

from mcpipe.generators.base import Seed
from mcpipe.provenance.digests import digest

_NAMES_IN_MESSAGES = {"<random>": "`random`", "<numpy>": "`np.random`"}
_NAMES_IN_MESSAGES |= dict.fromkeys(("<numba 0>", "<numba 1>"), "numba's generator")
_MT_WORDS = 624
# The multipliers with which NumPy's SeedSequence hashes its pool, one for each word that it gives.
_HASHES = np.cumprod([0x8B51F9DD] + [0x58F38DED] * _MT_WORDS, dtype=np.uint32)


class _NumbaGenerator(ctypes.Structure):
    """numba's `rnd_state_t`.

    It is accessed directly, because numba's own functions omit the cached second normal of a pair.
    """

    _fields_ = (
        ("index", ctypes.c_int),
        ("words", ctypes.c_uint * _MT_WORDS),
        ("has_normal", ctypes.c_int),
        ("normal", ctypes.c_double),
    )

    def set(self, state: tuple[int, np.ndarray, int, float]) -> None:
        self.index, words, self.has_normal, self.normal = state
        np.frombuffer(self.words, np.uint32)[:] = words


class GlobalGenerators:
    """Python's, NumPy's and numba's generators, and any among the module-level `variables`."""

    # Whether `seeded` restores the generators afterwards. A job turns this off, since it draws from
    # them only inside its batches.
    restoring = True

    def __init__(self, variables: Mapping[str, Any]) -> None:
        # numba's public `seed` takes 32 bits, which batches would share.
        helpers = import_module("numba._helperlib")
        pointers = (helpers.rnd_get_np_state_ptr(), helpers.rnd_get_py_state_ptr())
        self._by_name = {
            "<random>": random,
            "<numpy>": np.random,
            **{name: value for name, value in variables.items() if is_generator(value)},
            **{f"<numba {i}>": _NumbaGenerator.from_address(p) for i, p in enumerate(pointers)},
        }

    def seed(self, seed: Seed) -> None:
        """Seed each generator with an independent stream."""
        for name, generator in self._by_name.items():
            sequence = _sequence_for(name, seed)
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = type(generator.bit_generator)(sequence).state
            elif isinstance(generator, _NumbaGenerator):
                generator.set((_MT_WORDS, twister_words(sequence), 0, 0.0))
            elif _is_pythons(generator):
                generator.seed(sequence.generate_state(8).tobytes())
            else:
                generator.seed(sequence.generate_state(8))

    def state(self) -> dict[str, Any]:
        return {name: _state_of(generator) for name, generator in self._by_name.items()}

    def used_since(self, states: Mapping[str, Any]) -> list[str]:
        """Return the names of the generators that have been used since they had these states."""
        now = self.state()
        used = (name for name in now if pickle.dumps(now[name]) != pickle.dumps(states[name]))
        return list(dict.fromkeys(_NAMES_IN_MESSAGES.get(name, f"`{name}`") for name in used))

    def restore(self, states: Mapping[str, Any]) -> None:
        for name in states.keys() & self._by_name.keys():
            generator, state = self._by_name[name], states[name]
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = state
            elif isinstance(generator, _NumbaGenerator):
                generator.set(state)
            elif _is_pythons(generator):
                generator.setstate(state)
            else:
                # NumPy reads a list twenty times as fast as an array.
                inner = {k: np.asarray(v).tolist() for k, v in state["state"].items()}
                generator.set_state(state | {"state": inner})


def _sequence_for(generator: str, seed: Seed) -> np.random.SeedSequence:
    """Return the seed sequence of one global generator.

    It equals `Seed.sequence` with a key derived from the generator's name, but is faster to build.
    """
    words = _leading_words(generator, seed.entropy, seed.key)
    return np.random.SeedSequence(np.array([*words, seed.purpose, seed.batch], np.uint32))


@lru_cache(maxsize=1024)
def _leading_words(generator: str, entropy: int, case_key: str) -> list[int]:
    """Return the first 32-bit words of the seed, laid out as NumPy's SeedSequence does.

    At least four words of entropy come first, least significant first, and then the key.
    """
    key, bits = digest([case_key, "global", generator]), max(entropy.bit_length(), 128)
    words = [entropy >> shift & 0xFFFFFFFF for shift in range(0, bits, 32)]
    return words + [int(key[i : i + 8], 16) for i in range(0, 32, 8)]


def twister_words(sequence: np.random.SeedSequence) -> np.ndarray:
    """`sequence.generate_state(624)`, in a tenth of the time that NumPy's loop takes."""
    pool = np.asarray(sequence.pool)
    words = (_HASHES[:-1].reshape(-1, len(pool)) ^ pool).ravel() * _HASHES[1:]
    return words ^ (words >> 16)


def _state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, _NumbaGenerator):
        words = np.frombuffer(generator.words, np.uint32).copy()
        return generator.index, words, generator.has_normal, generator.normal
    return generator.getstate() if _is_pythons(generator) else generator.get_state(legacy=False)


def _is_pythons(generator: Any) -> bool:
    return generator is random or type(generator) is random.Random


@contextmanager
def seeded(seed: Seed, variables: Mapping[str, Any]) -> Iterator[GlobalGenerators]:
    """Seed the global generators within the block.

    They are restored afterwards, so that a notebook's own random numbers are not disturbed.
    """
    generators = GlobalGenerators(variables)
    restoring = GlobalGenerators.restoring
    before = generators.state() if restoring else {}
    try:
        GlobalGenerators.restoring = True  # the code inside may call `estimate`, and then draw
        generators.seed(seed)
        yield generators
    finally:
        GlobalGenerators.restoring = restoring
        generators.restore(before)


def is_generator(value: Any) -> bool:
    # But not if it wraps one of mcpipe's classic generators.
    if isinstance(value, np.random.Generator):
        return type(value.bit_generator).__module__.startswith("numpy.random._")
    return isinstance(value, np.random.RandomState) or type(value) is random.Random
