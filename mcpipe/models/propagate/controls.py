"""Control variates: an output y scores y - b (z - E[z]), for another output z of known mean.

The coefficient b is fitted in training, on separate random numbers, so the batches are unbiased.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from mcpipe.diagnostics.finding import Finding, Review
from mcpipe.models.base import Learned, Results
from mcpipe.models.propagate.inputs import Values
from mcpipe.models.propagate.params import PropagateParams, uncontrolled
from mcpipe.statistics.quality import interval_factor
from mcpipe.statistics.tally import FAILED

_STRENGTH = 1 - 1e-6  # scales b, so that a perfect control still leaves an error above rounding
_ROUNDING = 1e-9  # rounding error, relative to a control's magnitude
_LEVEL = 0.995  # the confidence level at which a control's stated mean is tested

# Gives an independent estimate of an output's mean and a bound on its error, or None.
Probe = Callable[[str], tuple[float, float] | None]


class Controls:
    def __init__(self, params: PropagateParams) -> None:
        self._params = params
        self._given = {name: controls for name, controls in params.controls.items() if controls}
        self._coefficients = {name: np.zeros(len(c)) for name, c in self._given.items()}
        self._magnitudes = dict(self._coefficients)

    def __bool__(self) -> bool:
        return bool(self._given)

    def plain(self, name: str) -> str:
        """The name of the tally that holds an output's mean without controls."""
        return uncontrolled(name) if name in self._given else name

    def fit(self, scores: Values, magnitudes: Mapping[str, float]) -> Learned:
        """Fit the coefficients by least squares, to independent scores or to replicates' means."""
        learned: Learned = {}
        for name, controls in self._given.items():
            rows = np.array([scores[name], *(scores[c.output] for c in controls)])
            rows = rows[:, np.isfinite(rows).all(axis=0)]
            sizes = np.array([magnitudes[c.output] for c in controls])
            coefficients = np.zeros(len(controls))
            if rows.shape[1] > 2 * len(rows):
                y, *others = rows - rows.mean(axis=1, keepdims=True)
                z, spreads = np.array(others), rows[1:].std(axis=1)
                varies = spreads > _ROUNDING * sizes  # a design may leave a control no variance
                fitted = np.linalg.lstsq(z[varies].T / spreads[varies], y, rcond=1e-7)[0]
                coefficients[varies] = _STRENGTH * fitted / spreads[varies]
            learned |= {f"coefficients:{name}": coefficients, f"magnitudes:{name}": sizes}
        return learned

    def adopt(self, learned: Learned) -> None:
        self._coefficients = {name: learned[f"coefficients:{name}"] for name in self._given}
        self._magnitudes = {name: learned[f"magnitudes:{name}"] for name in self._given}

    @np.errstate(all="ignore")  # the accumulator reports a score that is not finite
    def applied(self, scores: Values) -> Values:
        """The scores of each controlled output, both corrected and uncontrolled."""
        changed = {}
        for name, controls in self._given.items():
            changed[uncontrolled(name)] = changed[name] = scores[name]
            for control, coefficient in zip(controls, self._coefficients[name], strict=True):
                deviation = scores[control.output] - control.mean
                changed[name] = changed[name] - coefficient * deviation
        return changed

    def review(self, results: Results, found: Review, probe: Probe) -> None:
        params = self._params
        left_out = params.skips and not params.rare and results.means[FAILED] > 0
        for name, controls in self._given.items():
            if left_out and not (results.fail_at_random or params.counts_failed(name)):
                found.add("failures_shift_control", name, uncontrolled=uncontrolled(name))
            before, after = float(results.errors[uncontrolled(name)]), float(results.errors[name])
            if after > 1.5 * before:
                found.add("control_harms", name)
            elif 0 < after < before / 1.5:
                found.add("control_helps", name, value=before / after)
            for i, control in enumerate(controls):
                found.findings += self._contradictions(name, i, results, probe)
                coefficient = self._coefficients[name][i]
                found.add("control_coefficient", name, value=coefficient, control=control.output)

    def _contradictions(
        self, name: str, i: int, results: Results, probe: Probe
    ) -> Iterator[Finding]:
        """Yield a finding if the run, or else a probe, contradicts a control's stated mean.

        A probe is more precise than the run, so it counts only if the result would shift
        noticeably.
        """
        control, magnitude = self._given[name][i], self._magnitudes[name][i]
        wrong = partial(
            Finding.of, "wrong_control_mean", name, limit=control.mean, control=control.output
        )
        tally = self.plain(control.output)
        mean, error = float(results.means[tally]), float(results.errors[tally])
        allowed = interval_factor(len(results.histories), _LEVEL) * error + _ROUNDING * magnitude
        # a control that is rarely nonzero may never have scored
        unseen = mean == error == magnitude == 0
        # Failed histories count in the controlled tally, but are missing from the control's mean.
        partly_seen = self._params.counts_failed(name) and results.means[FAILED] > 0
        if abs(mean - control.mean) > allowed and not (unseen or partly_seen):
            yield wrong(witness="the run", value=mean, error=error)
        elif probed := probe(control.output):
            mean, bound = probed
            shift = abs(self._coefficients[name][i]) * (abs(mean - control.mean) - bound)
            if shift > results.errors[name] / 2:
                yield wrong(witness="a probe", value=mean, error=bound)
