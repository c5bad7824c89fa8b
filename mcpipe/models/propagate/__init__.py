"""The `propagate` model: uncertainty propagation from random inputs to outputs."""

from mcpipe.models.propagate.model import Propagate
from mcpipe.models.propagate.params import PropagateParams

__all__ = ["Propagate", "PropagateParams"]
