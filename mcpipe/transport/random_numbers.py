"""The reservoirs from which the kernel draws its random numbers, filled from one stream."""

import math

import numpy as np

from mcpipe.distributions.vectors import fill_circle, fill_sphere
from mcpipe.generators.base import Stream
from mcpipe.kernels.compiled import kernel
from mcpipe.transport.kernel import records as r

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))  # the bits of sqrt(1/2)


class RandomNumbers:
    def __init__(self, stream: Stream) -> None:
        def depths(out: np.ndarray) -> None:
            minus_logs(stream.fill(out))

        def azimuths(out: np.ndarray) -> None:
            cosines, sines, u = out.reshape(3, -1)
            fill_circle(stream.fill(u), cosines, sines)

        def directions(out: np.ndarray) -> None:
            fill_sphere(*stream.uniforms(2, out.size // 3), *out.reshape(3, -1))

        self.stream = stream
        self.reservoirs = [stream.reservoir, *map(stream.buffered, (depths, azimuths, directions))]
        self.words = r.Numbers(*(reservoir.words for reservoir in self.reservoirs))

    def check(self) -> None:
        """Raise any error that occurred while a reservoir was refilled inside a kernel."""
        for reservoir in self.reservoirs:
            reservoir.check()

    def for_source(self, count: int) -> Stream:
        """The stream from which the next `count` histories draw their source particles."""
        return self.stream

    def for_scores(self, count: int) -> Stream:
        """The stream from which the last `count` histories draw the noise of their scores."""
        return self.stream


@kernel
def minus_logs(u: np.ndarray) -> None:
    """Replace uniforms by -log u, in vector code, which NumPy has only for AVX-512.

    With u = m 2^e and m near 1, log m is the series of 2 atanh((m - 1) / (m + 1)). Eight terms
    leave a relative error under 4e-14.
    """
    for i in range(u.size):
        bits = np.float64(u[i]).view(np.int64)
        exponent = (bits - _ROOT_HALF) >> 52
        m = np.int64(bits - (exponent << 52)).view(np.float64)
        s = (m - 1) / (m + 1)
        square, even, odd = s * s, 2 / 13, 2 / 15
        for k in range(4, -1, -2):  # two short chains, which the CPU runs side by side
            even = even * (square * square) + 2 / (2 * k + 1)
            odd = odd * (square * square) + 2 / (2 * k + 3)
        u[i] = -math.log(2) * np.int32(exponent) - s * (even + odd * square)
