"""Any other distribution of scipy.stats."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import SerializationInfo, ValidationInfo, model_serializer, model_validator

from mcpipe.distributions.base import Distribution
from mcpipe.errors import StudyError, within
from mcpipe.fields import Number, match_keys, validate
from mcpipe.generators.base import Stream

_DEFAULTS = {"loc": 0.0, "scale": 1.0}


class FromScipy(Distribution):
    """Any other distribution of scipy.stats, with the name and the parameters that SciPy gives it.

    An example is `{kind: gamma, a: 2, scale: 3}`. It is drawn by SciPy's own sampler.
    """

    arguments: dict[str, float]

    @classmethod
    def expand(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        import scipy.stats

        family = getattr(scipy.stats, value["kind"])
        shapes = (family.shapes or "").replace(",", " ").split()
        usual = ["loc", "scale"] if isinstance(family, scipy.stats.rv_continuous) else ["loc"]
        given = match_keys(value, ["kind", *shapes, *usual])
        arguments = {}
        for name in shapes + usual:
            with within(name):
                if name not in given | _DEFAULTS:
                    raise StudyError(f"is missing; {value['kind']} needs {', '.join(shapes)}")
                arguments[name] = validate(Number, given.get(name, _DEFAULTS.get(name)))
        return {"kind": value["kind"], "arguments": arguments}

    @model_serializer
    def _flat(self, info: SerializationInfo) -> dict[str, Any]:
        hidden = _DEFAULTS if info.exclude_defaults else {}
        return {"kind": self.kind} | {k: v for k, v in self.arguments.items() if hidden.get(k) != v}

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if np.isnan(self.support).any():
            raise StudyError(f"these parameters are outside the range of scipy.stats.{self.kind}")
        if self.kind == "truncnorm" and info.context:
            a, b, loc, scale = (self.arguments[name] for name in ("a", "b", "loc", "scale"))
            if a <= loc <= b and loc and not -5 < a <= 0 <= b:
                info.context.notes.append(
                    f"`truncnorm` takes its bounds in standard deviations, so it draws from "
                    f"{self.support[0]:g} to {self.support[1]:g}. For bounds of {a:g} and {b:g}, "
                    f"write {{kind: normal, mean: {loc:g}, sigma: {scale:g}, "
                    f"truncate: [{a:g}, {b:g}]}}."
                )
        return self

    @property
    def family(self) -> Any:
        import scipy.stats

        # scipy's own `vonmises` has a density and a CDF that go on round the circle for ever.
        return getattr(scipy.stats, "vonmises_line" if self.kind == "vonmises" else self.kind)

    @cached_property
    def _frozen(self) -> Any:
        import scipy.stats

        if not isinstance(self.family, scipy.stats.rv_discrete):
            return self.family(**self.arguments)
        return self.family(**{k: int(v) if v % 1 == 0 else v for k, v in self.arguments.items()})

    @property
    def searches_for_quantiles(self) -> bool:
        """True for a family that has no `_ppf` of its own, so that SciPy finds roots of its CDF."""
        from scipy.stats import rv_continuous, rv_discrete

        return type(self.family)._ppf in (rv_continuous._ppf, rv_discrete._ppf)

    @property
    def support(self) -> tuple[float, float]:
        return self._frozen.support()

    @property
    def continuous(self) -> bool:
        return hasattr(self._frozen, "pdf")

    def atoms(self, most: int) -> np.ndarray | None:
        if self.continuous:
            return None
        values = self.ppf(np.array([1e-7]))[0] + np.arange(most)
        covered = self.cdf(values) > 1 - 1e-7
        return values[: np.argmax(covered) + 1] if covered.any() else None

    @property
    def takes_fixed_count(self) -> bool:
        return False

    def draw(self, stream: Stream, out: np.ndarray) -> int:
        shapes = {k: v for k, v in self._frozen.kwds.items() if k not in _DEFAULTS}
        draws = self._frozen.dist.rvs(**shapes, size=out.size, random_state=stream.numpy())
        # Scale and shift here, because SciPy would wrap angles back to [-pi, pi].
        np.multiply(draws, self.arguments.get("scale", 1.0), out=out)
        out += self.arguments["loc"]
        return out.size

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return self._frozen.pdf(x) if self.continuous else self._frozen.pmf(x)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self._frozen.cdf(x if self.continuous else np.floor(x))

    def ppf(self, u: np.ndarray) -> np.ndarray:
        return self._frozen.ppf(u)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return self._frozen.sf(x if self.continuous else np.floor(x))

    def isf(self, q: np.ndarray) -> np.ndarray:
        return self._frozen.isf(q)
