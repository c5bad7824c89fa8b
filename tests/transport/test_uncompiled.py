"""The kernels also run as plain Python, which is how they are debugged."""

import json
import os
import subprocess
import sys

import pytest

from tests.helpers import simulate

PIN = {"name": "pin", "shape": "cylinder", "radius": 0.4, "material": "void"}
LATTICE = {
    "name": "core",
    "shape": "lattice",
    "material": "m",
    "map": "PP\nPP",
    "cells": {"P": PIN},
}
PARAMS = {
    "physics": "multigroup",
    "materials": {"m": {"capture": 0.5, "scatter": 0.5}},
    "geometry": [LATTICE | dict.fromkeys("xyz", [-1, 1])],
    "tallies": {"y": {"score": "track_length", "mesh": {"z": 3}}},
}
KEYS = {"batches": 2, "histories_per_batch": 50}


def test_transport_without_numba_gives_the_compiled_numbers(pytestconfig):
    code = (
        "from tests.helpers import simulate;"
        f"print(simulate('transport', {PARAMS}, **{KEYS}).y.values.tolist())"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=pytestconfig.rootpath,
    )
    assert json.loads(printed) == pytest.approx(simulate("transport", PARAMS, **KEYS).y.values)
