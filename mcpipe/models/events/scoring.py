"""The tallies of the `events` model, with a class for each group of them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mcpipe.errors import SimulationError, within
from mcpipe.models.events.chain import Chain, Decays
from mcpipe.models.events.kinematics import combined_mass
from mcpipe.models.events.params import EventsParams
from mcpipe.models.events.tracker import Tracks
from mcpipe.statistics.binning import Bins, count_in, count_pairs, edges_for, usual_range
from mcpipe.statistics.tally import Axis, Counts, Derived, Mean, Scores, Tally, per

EFFICIENCY = "efficiency"
_Means = Mapping[str, np.ndarray]


class Observed(NamedTuple):
    """A block of true events, and their reconstruction by the detector."""

    true: Decays
    seen: np.ndarray
    momenta: np.ndarray  # as reconstructed; NaN for a particle that is not wholly visible
    masses: np.ndarray  # as reconstructed; a final particle is given its true mass
    tracks: dict[int, Tracks]  # by the particle's index in the chain


class Scored(NamedTuple):
    scores: Mapping[str, Scores]
    draws: Mapping[str, np.ndarray] = {}  # as in a `Block`


class Group:
    """Related tallies that are scored together."""

    tallies: dict[str, Tally]

    def score(self, events: Observed) -> Scored:
        raise NotImplementedError

    def derived(self) -> dict[str, Derived]:
        return {}


def _internal(long_name: str) -> Tally:
    return Tally(long_name, internal=True)


def _mean_of_seen(long_name: str, units: str, total: str, centre: float = 0.0) -> Derived:
    """The mean of a quantity over the detected events.

    The tally `total` scores the quantity less `centre` in those events, and 0 in the others.
    """
    tally = Tally(long_name, units, independent=False)
    return Derived(tally, (total, EFFICIENCY), lambda m: centre + m[total] / m[EFFICIENCY])


def _spread_of_seen(long_name: str, units: str, total: str) -> Derived:
    """The standard deviation over the detected events. `<total>_squared` scores the squares."""

    def spread(m: _Means) -> np.ndarray:
        mean, square = m[total] / m[EFFICIENCY], m[f"{total}_squared"] / m[EFFICIENCY]
        return np.sqrt(np.maximum(square - mean**2, 0))

    tally = Tally(long_name, units, independent=False)
    return Derived(tally, (f"{total}_squared", EFFICIENCY, total), spread)


class Mass(Group):
    """The parent's mass. It is reconstructed only if all its final products are visible."""

    def __init__(self, params: EventsParams, chain: Chain, pilot: Observed) -> None:
        self._peak, self._visible = params.parent.mass, chain.nodes[0].visible
        values = pilot.true.mass
        if self._visible:
            values = np.append(pilot.masses[0][pilot.seen], values)
        with within("params", "mass_bins"):
            span = usual_range(partial(np.quantile, values.round(6)), 1e-3)
            self._edges = self._true_edges = params.mass_bins.make(*span)
        if not params.parent.is_wide:
            self._true_edges = self._peak * np.array([1 - 1e-9, 1 + 1e-9])
        true = Axis.bins("generated", self._true_edges, "MeV", "true mass")
        found = Axis.bins("measured", self._edges, "MeV", "reconstructed mass")
        along = (Axis.bins("mass", self._edges, "MeV"),)
        spectrum = Tally("events per MeV, of those generated", "1/MeV", along)
        self.tallies = {"true_mass": Tally("true mass", "MeV"), "true_spectrum": spectrum}
        if self._visible:
            self.tallies |= {
                "reconstructed_spectrum": spectrum,
                "seen_mass": _internal("reconstructed mass"),
                "shift": _internal("mass shift"),
                "shift_squared": _internal("squared mass shift"),
                "migration": Tally("migration", axes=(true, found), internal=True),
                "generated_share": Tally("share", axes=(true,), internal=True),
            }

    def score(self, events: Observed) -> Scored:
        mass, seen, per_mev = events.true.mass, events.seen, 1 / np.diff(self._edges)
        scores: dict[str, Scores] = {
            "true_mass": mass,
            "true_spectrum": Counts(count_in(self._edges, mass), per_mev),
        }
        if not self._visible:
            return Scored(scores)
        found = events.masses[0]
        shift = seen * (found - mass)
        shift[np.abs(shift) < 1e-12 * mass + 1e-14 * events.true.parent[0]] = 0  # only rounding
        measured = mass + shift
        pairs = count_pairs(self._true_edges, mass[seen], self._edges, measured[seen])
        scores |= {
            "reconstructed_spectrum": Counts(count_in(self._edges, measured[seen]), per_mev),
            "seen_mass": seen * (measured - self._peak),
            "shift": shift,
            "shift_squared": shift**2,
            "migration": Counts(pairs),
            "generated_share": Counts(count_in(self._true_edges, mass)),
        }
        return Scored(scores, {"reconstructed_mass": np.where(seen, found, np.nan)})

    def derived(self) -> dict[str, Derived]:
        if not self._visible:
            return {}
        axes = self.tallies["migration"].axes
        return {
            "reconstructed_mass": _mean_of_seen(
                "reconstructed mass", "MeV", "seen_mass", self._peak
            ),
            "mass_bias": _mean_of_seen("mass bias", "MeV", "shift"),
            "mass_resolution": _spread_of_seen("mass resolution", "MeV", "shift"),
            "response": Derived(
                Tally("chance of the measured bin, given the true", "1", axes, False),
                ("migration", "generated_share"),
                lambda m: m["migration"] / m["generated_share"][:, None],
            ),
        }


class Dalitz(Group):
    """The Dalitz plot of a decay to three daughters."""

    def __init__(self, params: EventsParams, chain: Chain) -> None:
        self._places = list(chain.nodes[0].daughters)
        masses = [chain.nodes[i].span[0] for i in self._places]
        top = min(chain.nodes[0].span[1], params.parent.mass + 2 * params.parent.width)
        if top <= sum(masses):  # only the line's tail can decay
            top = chain.nodes[0].span[1]
        self._edges, axes = [], []
        for i, j, k in ((0, 1, 2), (1, 2, 0)):
            self._edges.append(
                np.linspace((masses[i] + masses[j]) ** 2, (top - masses[k]) ** 2, 31)
            )
            axes.append(Axis.bins(f"m{i + 1}{j + 1}_squared", self._edges[-1], "MeV2"))
        self.tallies = {"dalitz": Tally("share of generated events", axes=tuple(axes))}

    def score(self, events: Observed) -> Scored:
        true, (x, y) = events.true, self._edges
        pairs = (self._places[:2], self._places[1:])
        first, second = (combined_mass(true.momenta[k], true.masses[k]) ** 2 for k in pairs)
        counts = count_pairs(x, first, y, second)
        return Scored({"dalitz": Counts(counts)})


class UserObservable(Group):
    """An entry of `observables`. It is reconstructed only if all its particles are visible."""

    def __init__(self, name: str, params: EventsParams, chain: Chain, pilot: Observed) -> None:
        given = params.observables[name]
        self._name, self._chain, self._quantity = name, chain, params.quantity(given.value)
        self._visible = self._quantity.particles <= {n.name for n in chain.nodes if n.visible}
        self._units = units = given.units or self._quantity.units
        # whether it is constant apart from rounding, like a narrow particle's mass
        self._is_fixed = False
        true, measured = self._values(pilot)
        self._rounding = 1e-9 * np.median(np.abs(true))
        self._centre = _without_rounding(float(np.median(true)))
        self._is_fixed = bool(np.ptp(true) < self._rounding)
        values = np.append(true, measured[pilot.seen]) if self._visible else true
        with within("params", "observables", name, "bins"):
            whole = not (values % 1).any()
            self._edges = edges_for(partial(np.quantile, values), whole, given.bins)
        along = (Axis.bins(f"{name}_bin", self._edges, units, name),)
        spectrum = Tally("density, of the events generated", per(units), along)
        self.tallies = {name: Tally(name, units), f"{name}_spectrum": spectrum}
        if self._visible:
            self.tallies |= {
                f"reconstructed_{name}_spectrum": spectrum,
                f"{name}_seen": _internal(f"reconstructed {name}"),
                f"{name}_shift": _internal(f"shift of {name}"),
                f"{name}_shift_squared": _internal(f"squared shift of {name}"),
            }

    def _values(self, events: Observed) -> tuple[np.ndarray, np.ndarray]:
        """The true and reconstructed values. An undetected event gets its true value for both."""
        n, chain = len(events.seen), self._chain
        masses = chain.named(events.true.masses)
        true = measured = self._quantity(chain.named(events.true.momenta), masses, n)
        if self._visible:
            measured = self._quantity(chain.named(events.momenta), chain.named(events.masses), n)
            measured = np.where(events.seen, measured, true)
        for kind, values in (("true", true), ("reconstructed", measured)):
            if not np.isfinite(values).all():
                raise SimulationError(
                    f"the {kind} value of the observable '{self._name}' is not a finite number in "
                    "some events; guard its formula with where(), clip() or max()"
                )
        if self._is_fixed:
            true = np.where(np.abs(true - self._centre) < self._rounding, self._centre, true)
        return true, measured

    def score(self, events: Observed) -> Scored:
        name, per_unit = self._name, 1 / np.diff(self._edges)
        true, measured = self._values(events)
        scores: dict[str, Scores] = {
            name: true,
            f"{name}_spectrum": Counts(count_in(self._edges, true), per_unit),
        }
        if not self._visible:
            return Scored(scores)
        draws = {f"reconstructed_{name}": np.where(events.seen, measured, np.nan)}
        shift = np.where(np.abs(measured - true) > self._rounding, measured - true, 0)
        measured = true + shift
        if self._quantity.is_azimuth:  # wrap the difference into [-pi, pi]
            shift -= 2 * np.pi * np.rint(shift / (2 * np.pi))
        counts = count_in(self._edges, measured[events.seen])
        scores |= {
            f"reconstructed_{name}_spectrum": Counts(counts, per_unit),
            f"{name}_seen": events.seen * (measured - self._centre),
            f"{name}_shift": shift,
            f"{name}_shift_squared": shift**2,
        }
        return Scored(scores, draws)

    def derived(self) -> dict[str, Derived]:
        if not self._visible:
            return {}
        name, units = self._name, self._units
        return {
            f"reconstructed_{name}": _mean_of_seen(
                f"reconstructed {name}", units, f"{name}_seen", self._centre
            ),
            f"{name}_resolution": _spread_of_seen(f"resolution of {name}", units, f"{name}_shift"),
        }


def _without_rounding(value: float) -> float:
    """Remove rounding noise from a value, so that 3096.9000000000005 becomes 3096.9."""
    short = float(f"{value:.8g}")
    return short if abs(short - value) < 1e-12 * abs(value) else value


class Tracking(Group):
    """The resolutions and pulls of the track fits, over all tracks of the detected events."""

    _EDGES = Bins(count=50).make(-5, 5)
    _SPREADS = {
        "track_relative": ("track_resolution", "relative resolution of pT", "1"),
        "track_inverse": ("curvature_resolution", "resolution of 1 / pT", "1/MeV"),
        "track_pull": ("pull_width", "width of the pulls", "1"),
    }

    def __init__(self) -> None:
        self.tallies = {}
        for total, (_, words, _) in self._SPREADS.items():
            self.tallies[total] = _internal(f"the mean behind the {words}")
            self.tallies[f"{total}_squared"] = _internal(f"the squares behind the {words}")
        along = (Axis.bins("pull", self._EDGES, "1", "pull of the curvature"),)
        self.tallies["track_pulls"] = Tally("pulls", "1", along, independent=False, internal=True)

    def score(self, events: Observed) -> Scored:
        p = events.true.momenta[list(events.tracks)]
        shifts = events.seen * np.array([tracks.shift for tracks in events.tracks.values()])
        pulls = shifts / np.array([tracks.error for tracks in events.tracks.values()])
        relative = shifts * np.hypot(p[:, 1], p[:, 2])
        scores: dict[str, Scores] = {}
        for total, values in zip(self._SPREADS, (relative, shifts, pulls), strict=True):
            scores |= {total: values.mean(axis=0), f"{total}_squared": (values**2).mean(axis=0)}
        counts = count_in(self._EDGES, pulls[:, events.seen].ravel())
        scores["track_pulls"] = Mean(counts / pulls.size / np.diff(self._EDGES))
        return Scored(scores)

    def derived(self) -> dict[str, Derived]:
        found = {
            name: _spread_of_seen(words, units, total)
            for total, (name, words, units) in self._SPREADS.items()
        }
        density = replace(self.tallies["track_pulls"], long_name="probability density")
        return found | {
            "pull_mean": _mean_of_seen("mean of the pulls", "1", "track_pull"),
            "pulls": Derived(
                replace(density, internal=False),
                ("track_pulls", EFFICIENCY),
                lambda m: m["track_pulls"] / m[EFFICIENCY],
            ),
        }
