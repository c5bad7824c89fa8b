"""The distributions that `kind:` can name."""

from mcpipe.distributions import (
    continuous,
    discrete,
    fission,
    mixtures,
    physics,
    tables,
    vectors,
    written,
)
from mcpipe.distributions.base import DISTRIBUTIONS, AnyDistribution, ScalarDistribution
from mcpipe.distributions.from_scipy import FromScipy
from mcpipe.distributions.normal import Normal

__all__ = ["DISTRIBUTIONS", "AnyDistribution", "ScalarDistribution"]

for _kind in (
    discrete.Constant, continuous.Uniform, discrete.Discrete, discrete.Binomial, discrete.Poisson,
    continuous.Exponential, Normal, continuous.Weibull, continuous.Lognormal, continuous.Gumbel,
    vectors.MultivariateNormal, vectors.Isotropic, physics.KleinNishina, physics.MaxwellJuttner,
    written.FormulaDensity, written.InverseCdf, tables.Table, tables.Histogram,
    mixtures.Mixture, mixtures.Composition, fission.Watt, fission.Maxwellian,
):  # fmt: skip
    DISTRIBUTIONS[_kind.model_fields["kind"].default] = _kind
DISTRIBUTIONS["scipy"] = FromScipy
