"""The pilot run, which evaluates the outputs once before training and checks the user's functions.

Its seed is fixed, so that studies with different seeds get the same bins.
"""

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
_CALLED_AGAIN = 5  # the number of histories that are evaluated again, to check a function
_NEGLIGIBLE = 1e-3  # a difference below this share of an output's standard deviation is ignored


@dataclass(frozen=True)
class Pilot:
    uniforms: np.ndarray
    values: Values  # the outputs in the histories that did not fail
    noisy: list[str]  # the outputs that give other values when they are computed again
    # The functions whose value for one history depends on the other histories in the same call.
    interacting: list[str]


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
    pilot = Pilot(u, values, noisy=[], interacting=[])
    for name in outputs.order:
        if name not in outputs.functions and name not in outputs.programs:
            continue
        if {*pilot.noisy, *pilot.interacting}.isdisjoint(outputs.with_dependencies([name])):
            _call_again(name, inputs, outputs, pilot)
    return pilot


@np.errstate(invalid="ignore")
def _call_again(name: str, inputs: Inputs, outputs: Outputs, pilot: Pilot) -> None:
    """Evaluate a few histories again by themselves, and record the output if their values change.

    If a third call agrees with the second, the function is not noisy, but lets its rows interact.
    """
    values = pilot.values[name]
    few = np.argsort(values)[np.linspace(len(values) - 1, 0, _CALLED_AGAIN).astype(int)]
    given, allowed = inputs.from_uniforms(pilot.uniforms[:, few]), _NEGLIGIBLE * values.std()
    second = outputs(given, wanted=[name])[name]
    if (np.abs(second - values[few]) > allowed).any():
        third = outputs(given, wanted=[name])[name]
        if name in outputs.programs or (np.abs(third - second) > allowed).any():
            pilot.noisy.append(name)
        else:
            pilot.interacting.append(name)
