"""Independent points, and the interface of all designs."""

from collections.abc import Iterator

import numpy as np

from mcpipe.generators.base import Stream
from mcpipe.kernels.blocks import Scratch, block_lengths, block_size


class Design:
    """Independent uniform points (plain Monte Carlo), and the base class of the other designs."""

    independent = True

    def __init__(self, dimensions: int) -> None:
        self.dimensions = dimensions
        self.block = block_size(dimensions)
        self._cube = Scratch()

    def points(self, stream: Stream, n: int) -> Iterator[np.ndarray]:
        """Yield a batch's n points in (dimensions, m) blocks. Each batch is randomised afresh."""
        for m in block_lengths(n, self.block):
            yield self._uniforms(stream, m)

    def divisions(self, n: int) -> np.ndarray | None:
        """The number of equal strata along each axis in a batch of n; None if there are none."""
        return None

    def _uniforms(self, stream: Stream, m: int) -> np.ndarray:
        return stream.points(self._cube(self.dimensions, m))
