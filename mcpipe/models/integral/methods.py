"""Monte Carlo estimators of an integral, one class for each kind of variance reduction.

Some are tuned by a pilot run. The pilot has its own stream, so they stay unbiased.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from mcpipe.designs.basic import Design
from mcpipe.designs.choice import design_for
from mcpipe.designs.strata import Allocated, Stratified, finest_grid
from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.generators.base import EPSILON, Seed, Stream
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.blocks import Scratch, block_lengths
from mcpipe.models.base import Learned, Results
from mcpipe.models.integral.integrand import Integrand, finite
from mcpipe.models.integral.params import IntegralParams
from mcpipe.statistics.tally import Block, Mean, Tally

PILOT = 16_384


class Estimator:
    """The mean of f over a design's points: plain, equal strata, Latin hypercube or Sobol."""

    evaluations = 1  # the evaluations of f in one history
    internal: dict[str, Tally] = {}
    # the code of the finding that reports one; its remedy depends on the method
    missed_region = "missed_region"

    def __init__(self, params: IntegralParams) -> None:
        self.params, self.f = params, Integrand(params, params.f)
        self.design = design_for(params.method, self.f.dimensions)
        if params.method == "stratified":
            self.design = Stratified(self.f.dimensions, params.stratified.strata)
        self.findings: list[Finding] = []  # those of the last batch
        self.training_findings: list[Finding] = []

    def train(self, stream: Stream) -> Learned:
        raise NotImplementedError

    def adopt(self, learned: Learned) -> None:
        raise NotImplementedError

    def scores(self, stream: Stream, n: int) -> Iterator[np.ndarray]:
        return map(self.f, self.design.points(stream, n))

    def blocks(self, stream: Stream, n: int) -> Iterator[Block]:
        for scores in self.scores(stream, n):
            yield Block(len(scores), {"integral": scores})

    def divisions(self, n: int) -> np.ndarray | None:
        return self.design.divisions(n)

    def mapped(self, u: np.ndarray) -> np.ndarray:
        """The points of the cube at which f is evaluated, given the design's points u."""
        return u

    def mapped_f(self, u: np.ndarray) -> np.ndarray:
        """f at the mapped points, times the map's Jacobian."""
        return self.f(u)

    def magnitude_and_density(self, u: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray | float]:
        """For probes: a magnitude at the points u, and the sampling density in a batch of n.

        Their ratio is the absolute score that a history at that point would have.
        """
        return np.abs(self.f(u)), 1.0

    def review(self, results: Results) -> Review:
        return Review()

    def first_points(self, stream: Stream, n: int, count: int) -> np.ndarray:
        """Rows of the coordinates and of f, for the first `count` histories of a batch of n."""
        calls: list[np.ndarray] = []
        self.f.log, done = calls, 0
        try:
            for block in self.blocks(stream, n):
                surplus = done + block.histories - count
                if surplus > 0:
                    last = slice(-self.evaluations, None)
                    calls[last] = [call[:, : block.histories - surplus] for call in calls[last]]
                done += block.histories
                if done >= count:
                    break
        finally:
            self.f.log = None
        return np.hstack(calls) if calls else np.empty((self.f.dimensions + 1, 0))

    def pilot(self, stream: Stream, *functions: Integrand) -> np.ndarray:
        """Each function's values at the same independent points."""
        points = Design(self.f.dimensions).points(stream, PILOT)
        return finite(np.hstack([np.array([f(u) for f in functions]) for u in points]))


class Antithetic(Estimator):
    """Antithetic variates. A history is the pair u and 1 - u, so histories stay independent."""

    evaluations = 2

    def scores(self, stream: Stream, n: int) -> Iterator[np.ndarray]:
        kept = Scratch()
        for u in self.design.points(stream, n):
            pair = np.multiply(self.f(u), 0.5, out=kept(u.shape[1]))
            mirrored = self.f(np.subtract(1, u, out=u))
            mirrored *= 0.5
            yield np.add(pair, mirrored, out=pair)

    def magnitude_and_density(self, u: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray | float]:
        return np.abs(self.f(u).copy() + self.f((1 - u).clip(max=1 - EPSILON))) / 2, 1.0


class HitOrMiss(Estimator):
    """Hit-or-miss sampling: a point scores the top of the box if it is under f, else the bottom.

    Where f leaves the box, the score counts further boxes of the same height above or below it.
    That keeps the estimate unbiased.
    """

    def __init__(self, params: IntegralParams) -> None:
        super().__init__(params)
        if bounds := params.hit_or_miss.bounds:
            volume = self.f.domain.place(np.full((self.f.dimensions, 1), 0.5))[1]
            finite_box = not isinstance(volume, np.ndarray)
            self.adopt({"bounds": np.multiply(bounds, volume if finite_box else 1)})

    def train(self, stream: Stream) -> Learned:
        values = self.pilot(stream, self.f)
        return {"bounds": np.array([min(values.min(), 0), max(values.max(), 0)])}

    def adopt(self, learned: Learned) -> None:
        self._low, high = learned["bounds"]
        self._height = high - self._low or 1.0

    def scores(self, stream: Stream, n: int) -> Iterator[np.ndarray]:
        self.findings = []
        for u in Design(self.f.dimensions + 1).points(stream, n):
            boxes = np.ceil((self.f(u[:-1]) - self._low) / self._height - u[-1])
            if self.params.hit_or_miss.bounds and (boxes.max() > 1 or boxes.min() < 0):
                self.findings = [Finding.of("beyond_bounds")]
            yield self._low + self._height * boxes

    def first_throws(self, stream: Stream, n: int, count: int) -> np.ndarray:
        """The height of each of the points that `first_points` gives, in the units of f."""
        u = next(Design(self.f.dimensions + 1).points(stream, n))[:, :count]
        return (self._low + self._height * u[-1]) / self.f.domain.place(u[:-1])[1]


def allocate(
    f: Callable[[np.ndarray], np.ndarray], grid: np.ndarray, stream: Stream, power: float
) -> Learned:
    """Each cell's share of the points, from a pilot's standard deviation in it to that `power`.

    A quarter of the points are spread equally, in case the pilot missed something.
    """
    cells = int(grid.prod())
    each = max(8, math.ceil(PILOT / cells))
    even = Allocated(grid, np.ones(cells)).weighted_points(stream, cells * each)
    values = finite(np.concatenate([f(u).copy() for u, _ in even])).reshape(cells, each)
    shares = (values / (np.abs(values).max() or 1)).std(axis=1) ** power
    return {"grid": grid, "shares": shares + (shares.mean() / 3 or 1)}


class AllocatedStrata(Estimator):
    """Stratified sampling with Neyman allocation: cells get points in proportion to f's spread."""

    def train(self, stream: Stream) -> Learned:
        grid = finest_grid(self.params.stratified.strata or 1024, self.f.dimensions)
        return allocate(self.f, grid, stream, power=1)

    def adopt(self, learned: Learned) -> None:
        self._allocated = Allocated(learned["grid"], learned["shares"])

    def scores(self, stream: Stream, n: int) -> Iterator[np.ndarray]:
        for u, weights in self._allocated.weighted_points(stream, n):
            yield np.multiply(self.f(u), weights, out=weights)

    def divisions(self, n: int) -> np.ndarray | None:
        return self._allocated.divisions(n)

    def magnitude_and_density(self, u: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray | float]:
        return np.abs(self.f(u)), self._allocated.density(u, n)


class Importance(Estimator):
    """Importance sampling: the score is f over the proposal's density, or 0 outside the region."""

    missed_region = "proposal_misses_region"

    def scores(self, stream: Stream, n: int) -> Iterator[np.ndarray]:
        over, proposals = self.params.over, self.params.importance
        for m in block_lengths(n, self.design.block):
            variables, weights = {}, np.ones(m)
            for name, span in over.items():
                if name in proposals:
                    x = proposals[name].sample(
                        stream, m * (1 if proposals[name].vector else span.size or 1)
                    )
                    variables[name] = x = x.reshape(*span.shape, m)
                    with np.errstate(divide="ignore"):
                        factor = 1 / proposals[name].pdf(x)
                    inside = (span.bounds[0] <= x) & (x <= span.bounds[1])
                    weights *= inside.reshape(-1, m).all(axis=0)
                else:
                    u = stream.uniforms(*span.shape, m)
                    variables[name], slope = span.place(u, np.empty(u.shape))
                    factor = np.broadcast_to(slope, u.shape)
                np.multiply(
                    weights, factor.reshape(-1, m).prod(axis=0), out=weights, where=weights > 0
                )
            if not (inside := weights > 0).all():  # f need not be defined outside
                variables = {name: x[..., inside] for name, x in variables.items()}
            if count := int(inside.sum()):
                values = self.f.at(variables, count)
                weights[inside] = np.where(values == 0, 0, values * weights[inside])
            yield weights

    def magnitude_and_density(self, u: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray | float]:
        density = np.ones(u.shape[1])
        for name, proposal in self.params.importance.items():
            part = u[self.f.domain.rows[name]]
            x, slope = self.params.over[name].place(part, np.empty(part.shape))
            for factor in (proposal.pdf(x), np.broadcast_to(slope, x.shape)):
                density *= factor.reshape(-1, len(density)).prod(axis=0)
        return np.abs(self.f(u)), np.nan_to_num(density)

    def review(self, results: Results) -> Review:
        """Check that f is zero just outside each proposal's support.

        A thin strip there is never sampled, and the probes' search could miss it.
        """
        found, stream = Review(), Sfc64().stream(Seed(0))
        for name, proposal in self.params.importance.items():
            if proposal.vector:
                continue
            low, high = self.params.over[name].bounds
            steps = min(high - low, 1) * np.geomspace(1e-9, 1e3, 32)
            beyond = np.concatenate([proposal.support[0] - steps, proposal.support[1] + steps])
            if not len(beyond := beyond[(low < beyond) & (beyond < high)]):
                continue
            u = stream.uniforms(self.f.dimensions, len(beyond))
            variables = {k: x.copy() for k, x in self.f.domain.place(u)[0].items()}
            variables[name].reshape(-1, len(beyond))[0] = beyond
            values = np.nan_to_num(np.abs(self.f.at(variables, len(beyond))))
            if values.max() > 1e-12 * abs(results.means["integral"]):
                found.add("proposal_too_short", variable=name, value=beyond[values.argmax()])
        return found


class ControlVariate(Estimator):
    """Scores f - c (g - G), where the control g has the known integral G.

    The mean of g - G is tallied too and checked, since a wrong G would bias the result.
    """

    internal = {"control": Tally("control", independent=False, internal=True)}

    def __init__(self, params: IntegralParams) -> None:
        super().__init__(params)
        control = params.control
        assert control is not None
        self._g, self._known = Integrand(self.params, control.g), control.integral
        self._coefficient = control.coefficient

    def train(self, stream: Stream) -> Learned:
        values = self.pilot(stream, self.f, self._g)
        covariance = np.cov(values / (np.abs(values).max() or 1))
        slope = covariance[0, 1] / covariance[1, 1] if covariance[1, 1] else 0.0
        return {"coefficient": np.array(slope)}

    def adopt(self, learned: Learned) -> None:
        self._coefficient = float(learned["coefficient"])

    def blocks(self, stream: Stream, n: int) -> Iterator[Block]:
        for u in self.design.points(stream, n):
            scores, offset = self.f(u), self._g(u)
            offset -= self._known
            mean = Mean(offset.mean())
            offset *= self._coefficient
            yield Block(
                len(scores), {"integral": np.subtract(scores, offset, out=scores), "control": mean}
            )

    def magnitude_and_density(self, u: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray | float]:
        return np.abs(self.f(u) - self._coefficient * (self._g(u) - self._known)), 1.0

    def review(self, results: Results) -> Review:
        from scipy.special import stdtrit

        control = self.params.control
        assert control is not None
        offset, error = float(results.means["control"]), float(results.errors["control"])
        allowed = stdtrit(len(results.histories) - 1, 1 - 5e-5) * error
        found, stated = Review(), control.integral
        if abs(offset) > allowed + 1e-12 * abs(stated):
            found.add("wrong_control_integral", value=stated + offset, limit=stated, error=error)
        return found
