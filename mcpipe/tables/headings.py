"""What the words of a heading say about its column."""

import re

from mcpipe.tables.numbers import plain

# "Frequency" and "flux" are left out, since they name the sampled quantity as often as its weight.
WEIGHT = {
    "weight", "weights", "probability", "probabilities", "prob", "pdf", "counts", "intensity",
}  # fmt: skip
COUNTING = {"count", "n", "number", "frequency", "density", "share", "fraction", "p", "y", "f"}
LOWER, UPPER = {"low", "lower", "min", "from", "lo"}, {"high", "upper", "max", "to", "hi"}
_COORDINATE = LOWER | UPPER | {
    "energy", "energies", "e", "ev", "kev", "mev", "gev", "emin", "emax", "elow", "ehigh", "group",
    "x", "y", "z", "r", "radius", "depth", "distance", "position", "t", "time", "angle", "theta",
    "phi", "mu", "cosine", "wavelength", "frequency", "channel", "bin", "edge", "centre", "center",
    "index", "layer", "cell", "region", "zone", "step", "day", "thickness", "lambda",
}  # fmt: skip
_QUALIFYING = {
    "photon",
    "neutron",
    "electron",
    "kinetic",
    "mid",
    "in",
    "cm",
    "mm",
    "um",
    "nm",
    "m",
    "s",
    "ns",
}
_RESULT = WEIGHT | COUNTING | {"hits", "events", "dose", "flux", "fluence", "rate", "mean", "error"}


def words_of(heading: str) -> set[str]:
    """Return a heading's words in lower case, without its unit.

    In "energy (counts of keV)", the word "counts" does not describe the column.
    """
    return set(re.findall(r"[^\W\d_]+", re.split(r"[(\[/]", plain(heading).lower())[0]))


def names_a_coordinate(heading: str) -> bool:
    """Whether it names a coordinate, like `depth (cm)` or `E_low` but not `deposited energy`."""
    words = words_of(heading)
    return bool(words & _COORDINATE) and words <= _COORDINATE | _QUALIFYING


def names_a_result(heading: str) -> bool:
    return bool(words_of(heading) & _RESULT)


def names_a_density(heading: str) -> bool:
    """Whether its words name a density, such as `pdf` or `dN/dE`.

    A flux density does not count, since it is only per area. `units.is_per` checks the unit
    instead.
    """
    words = re.sub(r"[_.]", " ", heading.lower())
    words = re.sub(r"(flux|fluence|current) densit", "", words)
    in_words = re.search(r"(?<![a-z])(densit|pdf|differential|per unit (energy|time))", words)
    as_derivative = re.search(r"\bd\w*\s*[/_.]\s*\(?d[A-Za-zλ]\b|\bd[A-ZΦ][a-z]*d[Etx]\b", heading)
    return bool(in_words or as_derivative)
