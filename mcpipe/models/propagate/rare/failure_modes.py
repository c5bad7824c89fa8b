"""Reports the failure modes: the design point of each, and its share of the probability."""

import numpy as np

from mcpipe.diagnostics.finding import Review
from mcpipe.models.propagate.inputs import Inputs
from mcpipe.models.propagate.rare.design_points import crossing
from mcpipe.models.propagate.rare.search import Margin
from mcpipe.models.propagate.rare.training import Trained
from mcpipe.statistics.tally import AuxiliaryVariable, Axis

_MOST_REPORTED = 6
_LEAST_SHARE = 0.01
_ALIKE = 0.8  # two points belong to one mode if the cosine of their angle is above this
_MOST_NAMED = 6  # the most inputs that the note names


def find_failure_modes(margin: Margin, trained: Trained) -> tuple[np.ndarray, np.ndarray]:
    """The modes' design points as columns, with the likeliest first, and their shares."""
    failing, weights = trained.sample.points, trained.sample.weights
    if not failing.size:
        return failing, weights
    candidates = [
        *trained.design_points.points,
        failing[:, np.square(failing).sum(axis=0).argmin()],
    ]
    proposal = trained.proposal
    # The proposal's components also mark the modes that have no tangent plane, such as corners.
    for i in np.argsort(-proposal.shares)[: 2 * _MOST_REPORTED]:
        length = float(np.linalg.norm(mean := proposal.parts[i].mean))
        if length > 1 and (distance := crossing(margin, mean / length, 1.5 * length)):
            candidates.append(distance * mean / length)
    points = np.zeros((0, len(failing)))
    for point in sorted(candidates, key=np.linalg.norm):
        if not (
            points @ point > _ALIKE * np.linalg.norm(points, axis=1) * np.linalg.norm(point)
        ).any():
            points = np.vstack([points, point])
    distances = np.linalg.norm(points, axis=1)[:, None]
    deepest = (points @ failing / distances - distances).argmax(axis=0)
    shares = np.bincount(deepest, weights, len(points)) / (weights.sum() or np.nan)
    order = np.argsort(-shares, kind="stable")
    shown = order[: np.clip((shares >= _LEAST_SHARE).sum(), 1, _MOST_REPORTED)]
    return points[shown].T, shares[shown]


def report_failure_modes(
    inputs: Inputs, written: list[str], points: np.ndarray, shares: np.ndarray, found: Review
) -> None:
    """Add the design points to `found`, as auxiliary variables and a note.

    `written` lists the inputs in the study's order.
    """
    at = inputs.from_normals(points)
    labels = [label for name in written for label in inputs.labels(name)]
    values = np.vstack([at[name] for name in written]).T
    scores = np.vstack([inputs.normal_scores(name, at[name]) for name in written]).T
    modes = Axis.points("way", np.arange(1, len(shares) + 1), long_name="way to fail")
    axes = modes, Axis.points("component", labels, long_name="input")
    found.auxiliary |= {
        "design_point": AuxiliaryVariable(values, "most likely failing inputs", axes=axes),
        "design_point_score": AuxiliaryVariable(
            scores, "normal score of the failing input", axes=axes
        ),
        "design_point_share": AuxiliaryVariable(
            shares, "rough share of the probability", axes=(modes,)
        ),
    }
    named = np.sort(np.argsort(-np.abs(scores[0]).round(2), kind="stable")[:_MOST_NAMED])
    text = ", ".join(f"{labels[i]} = {values[0, i]:.5g}" for i in named)
    if len(named) < len(labels):
        text += f"(the {len(named)} of {len(labels)} inputs that are farthest in their tails)"
    if len(shares) > 1:
        text += f"; about {shares[0]:.0%} of the probability belongs to this failure mode"
    found.add("design_point", inputs=text)
