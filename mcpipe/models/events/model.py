"""Decays: generate, detect, reconstruct."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mcpipe.distributions.discrete import Constant
from mcpipe.distributions.registry import ScalarDistribution
from mcpipe.distributions.tabulate import tabulate
from mcpipe.distributions.vectors import Isotropic
from mcpipe.errors import SimulationError, StudyError, within
from mcpipe.fields import FiniteInterval, Folded, NonNegative, Positive, Spec
from mcpipe.generators.base import Generator, Seed, Stream
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.kernels.blocks import block_lengths
from mcpipe.models.base import Model, Params
from mcpipe.models.events.detector import Detector
from mcpipe.models.events.kinematics import MOST_DAUGHTERS, PhaseSpace, invariant_mass
from mcpipe.statistics.binning import Bins, count_in, count_pairs, usual_range
from mcpipe.statistics.tally import Axis, Block, Counts, Derived, Scores, Tally

LIGHT_SPEED = 2.99792458e10  # cm/s
_BLOCK = 4096
_WIDTHS = 25  # how far a Breit-Wigner reaches by default


class Parent(Spec):
    """Masses and momenta are in MeV."""

    mass: Positive = Field(description="or the peak of its Breit-Wigner")
    width: NonNegative = Field(0.0, description="the Breit-Wigner's full width")
    shape: Annotated[Literal["cauchy", "relativistic"], Folded] = Field(
        "cauchy", description="which Breit-Wigner"
    )
    mass_range: FiniteInterval | None = Field(
        None, description="by default 25 widths either side, down to the threshold"
    )
    momentum: ScalarDistribution = Field(
        Constant(value=0), description="a number or a distribution"
    )
    direction: Annotated[Literal["z", "isotropic"], Folded] = Field("z", description="of flight")
    lifetime: Positive | None = Field(None, description="the mean, at rest, in seconds")


class EventsParams(Params):
    parent: Parent = Field(description="the particle that decays")
    daughters: list[NonNegative] = Field(
        min_length=2, max_length=MOST_DAUGHTERS, description="the masses of 2 to 10 daughters"
    )
    detector: Detector = Field(Detector(), description="what sees them")
    mass_bins: Bins = Field(Bins(count=40), description="for the spectra and the response")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.mass_range[1] <= sum(self.daughters):
            raise StudyError(
                f"is too light: the daughters weigh {sum(self.daughters):g} MeV", "parent", "mass"
            )
        return self

    @property
    def width(self) -> float:
        """0 for a long-lived parent, whose width is lost in the rounding of its mass."""
        return self.parent.width * (self.parent.width > 1e-9 * self.parent.mass)

    @property
    def mass_range(self) -> tuple[float, float]:
        mass, reach = self.parent.mass, _WIDTHS * self.width
        low, high = (self.width and self.parent.mass_range) or (mass - reach, mass + reach)
        return max(low, sum(self.daughters)), high


class Decays(NamedTuple):
    mass: np.ndarray
    parent: np.ndarray  # four-momenta
    daughters: np.ndarray


class Events(Model):
    """A parent decays by phase space, and a detector reconstructs its mass.

    Tallies: `efficiency`, `true_mass`, `reconstructed_mass`, `mass_bias`, `mass_resolution`,
    `true_spectrum`, `reconstructed_spectrum` and `response`; with a lifetime `decay_length`; with
    three daughters `dalitz`.
    """

    Params = EventsParams
    units = dict.fromkeys(("mass", "width", "momentum", "noise", "threshold"), "MeV")
    units |= {"lifetime": "s", "angle_resolution": "rad"}

    def __init__(self, params: EventsParams, generator: Generator) -> None:
        super().__init__(params, generator)
        parent, (low, high), masses = params.parent, params.mass_range, params.daughters
        self._line = tabulate(self._line_shape, low, high, [parent.mass]) if params.width else None
        self._space = PhaseSpace(masses, low, high)
        stream = Sfc64().stream(Seed(0))
        pilot = self.generate(stream, 2 * _BLOCK)
        seen, measured = self._reconstruct(pilot, stream)
        span = usual_range(
            partial(np.quantile, np.append(measured[seen], pilot.mass).round(6)), 1e-3
        )
        with within("params", "mass_bins"):
            self._edges = params.mass_bins.make(*span)
        self._true_edges = (
            self._edges if params.width else parent.mass * np.array([1 - 1e-9, 1 + 1e-9])
        )
        true = Axis.bins("generated", self._true_edges, "MeV", "true mass")
        found = Axis.bins("measured", self._edges, "MeV", "reconstructed mass")
        spectrum = partial(Tally, "events per MeV, of those generated", "1/MeV")
        self.tallies = {
            "efficiency": Tally("efficiency"),
            "true_mass": Tally("true mass", "MeV"),
            "true_spectrum": spectrum((Axis.bins("mass", self._edges, "MeV"),)),
            "reconstructed_spectrum": spectrum((Axis.bins("mass", self._edges, "MeV"),)),
            "seen_mass": Tally("reconstructed mass", internal=True),
            "shift": Tally("mass shift", internal=True),
            "shift_squared": Tally("squared mass shift", internal=True),
            "migration": Tally("migration", axes=(true, found), internal=True),
            "generated_share": Tally("share", axes=(true,), internal=True),
        }
        if parent.lifetime:
            self.tallies["decay_length"] = Tally("decay length", "cm")
        if len(masses) == 3:
            top = min(high, parent.mass + 2 * parent.width)
            axes = (
                Axis.bins(
                    f"m{i + 1}{j + 1}_squared",
                    np.linspace((masses[i] + masses[j]) ** 2, (top - masses[k]) ** 2, 31),
                    "MeV2",
                )
                for i, j, k in ((0, 1, 2), (1, 2, 0))
            )
            self.tallies["dalitz"] = Tally("share of generated events", axes=tuple(axes))

    def _line_shape(self, m: np.ndarray) -> np.ndarray:
        peak, width = self.params.parent.mass, self.params.parent.width
        if self.params.parent.shape == "cauchy":
            return 1 / (1 + (2 * (m - peak) / width) ** 2)
        return 1 / (1 + ((m - peak) * (m + peak) / (peak * width)) ** 2)

    def generate(self, stream: Stream, n: int) -> Decays:
        parent = self.params.parent
        mass = self._line.invert(stream.uniforms(n)) if self._line else np.full(n, parent.mass)
        size = parent.momentum.sample(stream, n)
        if not np.isfinite(size).all():
            raise SimulationError("the parent's momentum is not a finite number")
        along = (
            Isotropic().sample(stream, n)
            if parent.direction == "isotropic"
            else np.array([[0], [0], [1]])
        )
        four = np.vstack([np.hypot(mass, size), size * along])
        return Decays(mass, four, self._space.decay(four, mass, stream))

    def _reconstruct(self, decays: Decays, stream: Stream) -> tuple[np.ndarray, np.ndarray]:
        pairs = zip(decays.daughters, self.params.daughters, strict=True)
        seen, measured = zip(
            *(self.params.detector.measure(*pair, stream) for pair in pairs), strict=True
        )
        return np.all(seen, axis=0), invariant_mass(np.sum(measured, axis=0))

    def simulate(self, stream: Stream, n: int) -> Iterator[Block]:
        for m in block_lengths(n, _BLOCK):
            decays = self.generate(stream, m)
            seen, measured = self._reconstruct(decays, stream)
            shift = seen * (measured - decays.mass)
            shift[np.abs(shift) < 1e-14 * decays.parent[0] ** 2 / decays.mass] = 0  # only rounding
            measured, per_mev = decays.mass + shift, 1 / np.diff(self._edges)
            scores: dict[str, Scores] = {
                "efficiency": seen,
                "true_mass": decays.mass,
                "true_spectrum": Counts(count_in(self._edges, decays.mass), per_mev),
                "reconstructed_spectrum": Counts(count_in(self._edges, measured[seen]), per_mev),
                "seen_mass": seen * (measured - self.params.parent.mass),
                "shift": shift,
                "shift_squared": shift**2,
                "migration": Counts(
                    count_pairs(self._true_edges, decays.mass[seen], self._edges, measured[seen])
                ),
                "generated_share": Counts(count_in(self._true_edges, decays.mass)),
            }
            if lifetime := self.params.parent.lifetime:
                beta_gamma = np.linalg.norm(decays.parent[1:], axis=0) / decays.mass
                scores["decay_length"] = (
                    beta_gamma * LIGHT_SPEED * lifetime * -np.log(stream.uniforms(m))
                )
            if "dalitz" in self.tallies:
                x, y = (np.array(axis.edges) for axis in self.tallies["dalitz"].axes)
                a, b, c = decays.daughters
                scores["dalitz"] = Counts(
                    count_pairs(x, invariant_mass(a + b) ** 2, y, invariant_mass(b + c) ** 2)
                )
            yield Block(m, scores)

    def derived(self) -> dict[str, Derived]:
        def resolution(m: Mapping[str, np.ndarray]) -> np.ndarray:
            return np.sqrt(
                np.maximum(m["shift_squared"] / m["efficiency"] - m["mass_bias"] ** 2, 0)
            )

        def in_mev(name: str) -> Tally:
            return Tally(name, "MeV", independent=False)

        peak = self.params.parent.mass
        matrix = Tally(
            "chance of the measured bin, given the true", "1", self.tallies["migration"].axes, False
        )
        return {
            "reconstructed_mass": Derived(
                in_mev("reconstructed mass"),
                ("seen_mass", "efficiency"),
                lambda m: peak + m["seen_mass"] / m["efficiency"],
            ),
            "mass_bias": Derived(
                in_mev("mass bias"), ("shift", "efficiency"), lambda m: m["shift"] / m["efficiency"]
            ),
            "mass_resolution": Derived(
                in_mev("mass resolution"), ("shift_squared", "efficiency"), resolution
            ),
            "response": Derived(
                matrix,
                ("migration", "generated_share"),
                lambda m: m["migration"] / m["generated_share"][:, None],
            ),
        }
