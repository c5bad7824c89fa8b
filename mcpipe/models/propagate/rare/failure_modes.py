"""The most likely failing inputs: a point for each way to fail, and its share of the event."""

import numpy as np

from mcpipe.diagnostics.finding import Review
from mcpipe.models.propagate.inputs import Inputs
from mcpipe.models.propagate.rare.design_points import crossing
from mcpipe.models.propagate.rare.search import Margin
from mcpipe.models.propagate.rare.training import Trained
from mcpipe.statistics.tally import AuxiliaryVariable, Axis

_MOST_WAYS = 6
_LEAST_SHARE = 0.01
_ALIKE = 0.8  # the cosine between two points of one way
_MOST_NAMED = 6  # inputs, in the note


def find_ways(margin: Margin, trained: Trained) -> tuple[np.ndarray, np.ndarray]:
    """The points as columns, the likeliest way first, and their shares."""
    failing, weights = trained.sample.points, trained.sample.weights
    if not failing.size:
        return failing, weights
    candidates = [*trained.tangents.points, failing[:, np.square(failing).sum(axis=0).argmin()]]
    proposal = trained.proposal
    for i in np.argsort(-proposal.shares)[
        : 2 * _MOST_WAYS
    ]:  # where no plane touches, as at a corner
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
    shown = order[: np.clip((shares >= _LEAST_SHARE).sum(), 1, _MOST_WAYS)]
    return points[shown].T, shares[shown]


def show_ways(
    inputs: Inputs, written: list[str], points: np.ndarray, shares: np.ndarray, found: Review
) -> None:
    at = inputs.from_normals(points)
    labels = [label for name in written for label in inputs.labels(name)]
    values = np.vstack([at[name] for name in written]).T
    scores = np.vstack([inputs.normal_scores(name, at[name]) for name in written]).T
    ways = Axis.points("way", np.arange(1, len(shares) + 1), long_name="way to fail")
    axes = ways, Axis.points("component", labels, long_name="input")
    found.auxiliary |= {
        "design_point": AuxiliaryVariable(values, "most likely failing inputs", axes=axes),
        "design_point_score": AuxiliaryVariable(
            scores, "normal score of the failing input", axes=axes
        ),
        "design_point_share": AuxiliaryVariable(
            shares, "rough share of the probability", axes=(ways,)
        ),
    }
    named = np.sort(np.argsort(-np.abs(scores[0]).round(2), kind="stable")[:_MOST_NAMED])
    text = ", ".join(f"{labels[i]} = {values[0, i]:.5g}" for i in named)
    if len(named) < len(labels):
        text += f" (the {len(named)} of {len(labels)} that are farthest out)"
    if len(shares) > 1:
        text += f"; about {shares[0]:.0%} of the failures are of that way"
    found.add("design_point", inputs=text)
