"""The slices that are chosen for figures, and what they show."""

import numpy as np

from mcpipe.transport.geometry.slices import Sections, choose_slices
from tests.transport.geometry.oracle import WORLD, body, build, labels_of, oracle


def test_slices_find_a_small_tallied_body_and_match_the_oracle():
    bodies = [WORLD, body("ball", "sphere", radius=3), body("chip", "sphere", "c", radius=0.05)]
    bodies[2]["center"] = [5, 6, 7]
    geometry = build(*bodies)
    sections = choose_slices(geometry, np.zeros(3), np.zeros((0, 7)), [geometry.named("chip")], 50)
    whole, close = Sections.unpack(sections.pack()).slices
    assert close.about == "chip"
    assert (close.cells == 2).mean() > 0.05
    for view in (whole, close):
        (left, right, bottom, top), (rows, columns) = view.extent, view.cells.shape
        up, across = (np.indices((rows, columns)).reshape(2, -1) + 0.5) / [[rows], [columns]]
        points = np.full((rows * columns, 3), view.at, float)
        points[:, view.plane[0]] = left + across * (right - left)
        points[:, view.plane[1]] = bottom + up * (top - bottom)
        assert (labels_of(geometry)[view.cells.ravel()] == oracle(bodies, points)).all()


def test_a_foil_shows_in_a_slice_whichever_way_it_lies():
    foils = [body(axis, "slab", **{axis: [3, 3.0001]}) for axis in "xyz"]
    view = choose_slices(build(WORLD, *foils), np.zeros(3), np.zeros((0, 7)), pixels=50).slices[0]
    for axis in view.plane[:2]:
        assert (view.cells == 1 + axis).sum() > 40


def test_a_beaker_round_a_detector_is_cut_along_its_axis():
    beaker = body("beaker", "cylinder", radius=6, z=[-7, 4])
    well = body("well", "cylinder", "a", radius=4, z=[-7, 0])
    crystal = body("crystal", "cylinder", "c", radius=3, z=[-6, -0.5])
    geometry, source = build(WORLD, beaker, well, crystal), np.array([0, 0, -1.5])
    view = choose_slices(geometry, source, np.zeros((0, 7)), pixels=50).slices[0]
    assert 2 in view.plane[:2]
