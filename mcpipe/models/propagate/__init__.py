"""Random inputs pushed through formulas, or through functions of the user's."""

from mcpipe.models.propagate.model import Propagate
from mcpipe.models.propagate.params import PropagateParams

__all__ = ["Propagate", "PropagateParams"]
