"""Mistakes in a transport problem, which are refused before anything is simulated."""

import pytest

from mcpipe import StudyError
from tests.helpers import simulate

BALL = {"name": "ball", "shape": "sphere", "radius": 3, "material": "m"}
TWO_GROUPS = {"capture": [1, 1]}
FUEL = TWO_GROUPS | {"fission": [1, 1], "nu": [2, 2]}
PROBLEM = {
    "physics": "multigroup",
    "materials": {"m": TWO_GROUPS},
    "geometry": [BALL],
    "tallies": {"t": {"score": "escape"}},
}
PHOTONS = {"physics": "photon", "materials": {"m": {"element": "Pb"}}}


def material(**keys):
    return {"materials": {"m": TWO_GROUPS | keys}}


def tally(score, **keys):
    return {"tallies": {"t": {"score": score, **keys}}}


def source(**keys):
    return {"source": keys}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"materials": {"m": {}}}, "needs capture, scatter or fission"),
        (material(scatter=[[1, 0], [1]]), "needs 2 values, one for each group"),
        (material(fission=[1, 1]), "nu: is missing; fission needs it"),
        (material(**FUEL), "chi: is missing; fission needs it"),
        (material(**FUEL, chi=[0.5, 0.2]), "must sum to 1, not 0.7"),
        (material(**FUEL, chi=[1, 0, 0]), "chi: has 3 groups, but the material has 2"),
        ({"materials": {"m": TWO_GROUPS, "n": {"capture": [1]}}}, "but another material has 2"),
        ({"materials": {"m": TWO_GROUPS, "void": TWO_GROUPS}}, "name of empty space"),
        ({"geometry": [BALL, BALL]}, "name of an earlier body"),
        ({"geometry": [BALL | {"axis": "z"}]}, "axis: "),
        ({"geometry": [BALL | {"x": [0, 1]}]}, "a sphere takes .* ranges"),
        (
            {"geometry": [{"name": "b", "shape": "box", "material": "m", "x": [0, 1]}]},
            "a box takes 3 of the ranges x, y and z, not 1",
        ),
        (source(direction=[0, 0, 0]), "cannot be the zero vector"),
        (source(direction="up"), "expected 'isotropic' or a vector"),
        (source(body="ball", position=[1, 0, 0]), "either a body, or a position"),
        (source(group=1, spectrum=[1, 1]), "either a group or a spectrum"),
        (source(group=3), "must be at most 2, the number of groups"),
        (source(spectrum=[1, 1, 1]), "needs 2 weights, one for each group"),
        (source(energy=1), "energy: is not for multigroup physics"),
        (source(rate=5, weight=2), "the activity or the rate sets it"),
        (PHOTONS | source(position=[0, 0, 1]), "energy: is missing"),
        (PHOTONS | source(energy=1, group=1), "group: is only for multigroup physics"),
        (PHOTONS | source(energy=1, activity=1, rate=1), "either an activity or a rate"),
        ({"tallies": {}}, "add at least one"),
        (tally("point_flux"), "at: is missing"),
        (tally("point_flux", at=[0, 0, 0]), "is on the source, where the flux is infinite"),
        (tally("escape", energy_bins=[0, 1, 2]), "did you mean 'groups'"),
        (tally("fluence", material="mm"), "no material is named 'mm'"),
        (tally("fluence", mesh={"radius": [-1, 1]}), "cannot begin below 0"),
        (
            tally("fluence", body="ball") | {"geometry": [BALL, BALL | {"name": "cover"}]},
            "later bodies cover it",
        ),
    ],
)
def test_a_mistake_is_refused_in_words_that_name_it(change, message):
    with pytest.raises(StudyError, match=message):
        simulate("transport", PROBLEM | change, histories_per_batch=10)
