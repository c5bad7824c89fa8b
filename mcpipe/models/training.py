"""What a model learns about a case before its batches. It is done once, and stored with them."""

from dataclasses import dataclass, replace

from mcpipe.generators.base import Purpose, Seed
from mcpipe.models.base import Learned, Model


@dataclass(frozen=True)
class Training:
    learned: Learned
    seconds: float  # of CPU


def train(model: Model, seed: Seed) -> Training:
    """`seed` is the case's. The model has yet to `adopt` the outcome."""
    seed = replace(seed, purpose=Purpose.TRAINING)
    stream = model.generator.stream(seed)
    stream.seed = seed
    began = model.clock()
    learned = model.train(stream) or {}
    seconds = model.clock() - began
    stream.check()
    return Training(learned, seconds)
