"""The generators that code uses without being handed them, seeded for one batch."""

import random
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from mcpipe.generators.base import Seed
from mcpipe.provenance.digests import digest

_MT_WORDS = 624
# numba's public `seed` takes 32 bits, which batches would share.
_helperlib = import_module("numba._helperlib")


@contextmanager
def seeded(seed: Seed, variables: Mapping[str, Any]) -> Iterator[None]:
    """Seed Python's, NumPy's and numba's generators, and any among the module-level `variables`.

    Each gets a stream of its own. Afterwards they go on as they were, for a notebook's sake.
    """

    def sequence(name: str) -> np.random.SeedSequence:
        return replace(seed, key=digest([seed.key, "global", name])[:32]).sequence()

    def words(name: str, count: int = 8) -> np.ndarray:
        return sequence(name).generate_state(count)

    variables = {name: value for name, value in variables.items() if is_generator(value)}
    with ExitStack() as after:
        for name, generator in {"<random>": random, "<numpy>": np.random, **variables}.items():
            if name == "<random>" or type(generator) is random.Random:
                after.callback(generator.setstate, generator.getstate())
                generator.seed(words(name).tobytes())
            elif name == "<numpy>" or isinstance(generator, np.random.RandomState):
                after.callback(generator.set_state, generator.get_state(legacy=False))
                generator.seed(words(name))
            elif isinstance(generator, np.random.Generator):
                bits = generator.bit_generator
                after.callback(setattr, bits, "state", bits.state)
                bits.state = type(bits)(sequence(name)).state
        pointers = (_helperlib.rnd_get_np_state_ptr(), _helperlib.rnd_get_py_state_ptr())
        for i, pointer in enumerate(pointers):
            after.callback(_helperlib.rnd_set_state, pointer, _helperlib.rnd_get_state(pointer))
            state = words(f"<numba {i}>", _MT_WORDS).tolist()
            _helperlib.rnd_set_state(pointer, (_MT_WORDS, state))
        yield


def is_generator(value: Any) -> bool:
    if isinstance(value, np.random.Generator):  # not one over a classic generator of ours
        return type(value.bit_generator).__module__.startswith("numpy.random._")
    return isinstance(value, np.random.RandomState) or type(value) is random.Random
