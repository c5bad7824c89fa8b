"""Looks up a design by the name that a study gives as its `method`."""

from mcpipe.designs.basic import Design
from mcpipe.designs.sobol import MOST_DIMENSIONS, Sobol
from mcpipe.designs.strata import LatinHypercube, Stratified
from mcpipe.errors import StudyError

_DESIGNS = {"stratified": Stratified, "latin_hypercube": LatinHypercube, "sobol": Sobol}


def check_design(method: str, dimensions: int) -> None:
    if method == "sobol" and dimensions > MOST_DIMENSIONS:
        raise StudyError(
            f"Sobol points go up to {MOST_DIMENSIONS} dimensions, but this case needs "
            f"{dimensions}; use another method, such as `latin_hypercube`",
            "method",
        )


def design_for(method: str, dimensions: int) -> Design:
    """The design of that name. Methods that are not designs get independent points."""
    return _DESIGNS.get(method, Design)(dimensions)
