"""What a model learns about a case before its batches. It is done once, and stored with them."""

from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from mcpipe.generators.base import Purpose, Seed
from mcpipe.models.base import Learned, Model
from mcpipe.models.parts import Trains, clock_of


@dataclass(frozen=True)
class Training:
    learned: Learned
    seconds: float  # of CPU


def train(model: Model, seed: Seed) -> Training:
    """Train the model with its case's seed. The caller must still `adopt` the result."""
    if not isinstance(model, Trains):
        return Training({}, 0.0)
    seed = replace(seed, purpose=Purpose.TRAINING)
    stream = model.generator.stream(seed)
    stream.seed = seed
    clock = clock_of(model)
    import_module("scipy.special")  # or else its first use would count as training
    began = clock()
    learned = {name: np.asarray(values) for name, values in (model.train(stream) or {}).items()}
    seconds = clock() - began
    stream.check()
    return Training(learned, seconds)
