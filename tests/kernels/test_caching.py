"""The cache of compiled kernels."""

import subprocess
import sys

import pytest

import mcpipe

CODE = """
import numpy as np
from mcpipe.statistics.kernels import standardise

state = np.array([[4, 10, 1, 2, 3, 0, 0, 4]])
print(*(standardise(state.astype(kind))[0, 0] for kind in ("f8", "f4")))
print(sum(standardise.dispatcher.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_each_signature_is_found_again_and_a_damaged_file_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("MCPIPE_CACHE", str(tmp_path))

    def hits():
        *means, count = subprocess.check_output([sys.executable, "-c", CODE], text=True).split()
        assert means == ["10.5", "10.5"]
        return int(count)

    assert [hits(), hits()] == [0, 2]
    first, _ = tmp_path.rglob("*.kernel")
    first.write_bytes(first.read_bytes()[:1000])
    assert [hits(), hits()] == [1, 2]


def test_a_users_own_kernel_follows_its_edits(project):
    for shift in (1, 2):
        project.write(
            "m.py",
            f"""
            from mcpipe.compiled import inline_kernel, kernel

            @inline_kernel
            def part(x):
                return x + {shift}

            @kernel
            def whole(x):
                return part(x)

            def f(rng, n):
                return {{"x": [whole(0.0)] * n}}
            """,
        )
        assert mcpipe.estimate({"model": "m.py:f", "histories_per_batch": 2}, seed=1).x == shift


@pytest.mark.slow
def test_a_run_with_nothing_to_do_loads_no_large_library(project):
    project.write("m.py", "def f(rng, n): return {'x': rng.random(n)}")
    project.write(
        "config.yaml",
        """
        seed: 1
        figures: {formats: []}
        defaults: {histories_per_batch: 10}
        experiments:
          own: {model: "m.py:f"}
          area: {model: integral, params: {f: x, over: {x: [0, 1]}}}
        """,
    )
    project.call("run")
    code = "import sys, mcpipe; mcpipe.run(); print(*sys.modules)"
    shown = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "Nothing to be done" in shown
    assert not {"numba", "scipy.special", "pandas", "matplotlib"} & set(shown.split())
