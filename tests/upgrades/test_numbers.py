"""No change to a model's numbers, or to a fingerprint, goes unnoticed."""

import json

import pytest

from mcpipe.models.registry import BUILT_IN
from mcpipe.study.study import Study
from scripts.record_digests import FOLDER, numbers_of
from scripts.record_reference import arithmetic

STUDY = Study(FOLDER / "study.yaml")
RECORD = json.loads((FOLDER / "digests.json").read_text())
ADVICE = "if this is meant, see 'Changing a model' in docs/architecture.md"
SLOW = ("photons", "lattice", "charged")  # they compile kernels of their own


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.slow) if n in SLOW else n for n in STUDY.names]
)
def test_a_model_gives_its_recorded_numbers(name):
    experiment = STUDY.resolve(name)
    for case in experiment.cases:
        found, recorded = numbers_of(experiment, case), RECORD[case.title]
        assert found["fingerprint"] == recorded["fingerprint"], ADVICE
        # Other arithmetic rounds differently; so few histories are not redirected by that.
        assert found["sums"] == pytest.approx(recorded["sums"], rel=1e-6), ADVICE
        if RECORD["made_with"] == arithmetic():
            assert found["digest"] == recorded["digest"], ADVICE


def test_every_model_has_recorded_numbers():
    assert {experiment.given["model"] for experiment in STUDY.experiments} > BUILT_IN.keys()
