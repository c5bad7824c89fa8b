"""A first look at the outputs. Its seed is fixed, so that runs with any seed have the same bins."""

from dataclasses import dataclass

import numpy as np

from mcpipe.designs.choice import design_for
from mcpipe.designs.sobol import MOST_DIMENSIONS
from mcpipe.errors import SimulationError
from mcpipe.generators.base import Seed
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.failures import Failures
from mcpipe.models.propagate.inputs import Inputs, Values
from mcpipe.models.propagate.outputs import Outputs

_MOST_UNIFORMS = 2**24
_CALLED_AGAIN = 5  # histories
_NEGLIGIBLE = 1e-3  # of an output's spread


@dataclass(frozen=True)
class Pilot:
    uniforms: np.ndarray
    values: Values  # of the histories that did not fail
    noisy: list[str]  # the functions that give other values when they are called again
    mixing: list[str]  # those whose value for a history depends on the others in the call


def most_pilot_evaluations(outputs: Outputs, size: int) -> int:
    return size + 2 * _CALLED_AGAIN * (len(outputs.functions) + len(outputs.programs))


def run_pilot(inputs: Inputs, outputs: Outputs, size: int, failures: Failures) -> Pilot:
    even = inputs.dimensions <= MOST_DIMENSIONS
    design = design_for("sobol" if even else "plain", inputs.dimensions)
    size = min(size, _MOST_UNIFORMS // inputs.dimensions)
    u = np.hstack([block.copy() for block in design.points(Sfc64().stream(Seed(0)), size)])
    failures.begin(size)
    values = outputs(inputs.from_uniforms(u), failures)
    if failures.failed.all():
        raise SimulationError(f"all {size} histories of the pilot failed: {failures.first_cause}")
    u, values = u[:, ~failures.failed], {k: y[~failures.failed] for k, y in values.items()}
    pilot = Pilot(u, values, noisy=[], mixing=[])
    for name in outputs.order:
        if name not in outputs.functions and name not in outputs.programs:
            continue
        if {*pilot.noisy, *pilot.mixing}.isdisjoint(outputs.behind([name])):
            _call_again(name, inputs, outputs, pilot)
    return pilot


@np.errstate(invalid="ignore")
def _call_again(name: str, inputs: Inputs, outputs: Outputs, pilot: Pilot) -> None:
    """For a few histories, which are then in other company and in other places."""
    values = pilot.values[name]
    few = np.argsort(values)[np.linspace(len(values) - 1, 0, _CALLED_AGAIN).astype(int)]
    given, allowed = inputs.from_uniforms(pilot.uniforms[:, few]), _NEGLIGIBLE * values.std()
    second = outputs(given, wanted=[name])[name]
    if (np.abs(second - values[few]) > allowed).any():
        third = outputs(given, wanted=[name])[name]
        if name in outputs.programs or (np.abs(third - second) > allowed).any():
            pilot.noisy.append(name)
        else:
            pilot.mixing.append(name)
