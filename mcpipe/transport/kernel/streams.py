"""Moving on to the next history's random numbers."""

from mcpipe.generators.history_reservoir import next_history
from mcpipe.generators.reservoir import PER_HISTORY
from mcpipe.kernels.compiled import inline_kernel
from mcpipe.transport.kernel.records import Numbers


@inline_kernel
def begin_history(numbers: Numbers) -> None:
    """Move to the next history's streams, if it has its own. Call it exactly once per history."""
    if numbers.uniforms[PER_HISTORY]:
        next_history(numbers.uniforms)
        next_history(numbers.depths)
        next_history(numbers.azimuths)
        next_history(numbers.directions)
