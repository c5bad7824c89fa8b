"""The `command` model: a program's arguments, seeds, output and failures."""

import sys
import textwrap

import numpy as np
import pytest

from mcpipe import SimulationError, StudyError
from mcpipe.generators.base import Seed
from mcpipe.models.command.model import program_seed
from mcpipe.statistics.repeats import repeats_are_suspect
from tests.helpers import simulate

START = """import sys, os, random
seed, n, out = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
"""


def simulate_script(project, code, batches=3, more=(), flags=("-S",), **params):
    project.write("sim.py", START + textwrap.dedent(code))
    params["run"] = [
        sys.executable,
        *flags,
        "sim.py",
        "{seed}",
        {"histories": None},
        "{output}",
        *more,
    ]
    return simulate("command", params, batches=batches, histories_per_batch=7)


@pytest.mark.parametrize(
    "text",
    [
        '{{"a": {0}, "b": [1, 2e-100]}}',
        "a,{0}\nb,1,2e-100\n",
        "# made by sim\n a   {0}\n b   0.1D+01  0.2-099\n",
    ],
)
def test_forms_of_output(project, text):
    found = simulate_script(project, f"open(out, 'w').write({text!r}.format(seed + n / 8))")
    assert found.b.values.tolist() == [1, 2e-100]
    assert set(found.a_batch_mean.values % 1) == {0.875}
    assert "a_history_std_error" not in found


def test_columns_and_netcdf(project):
    assert simulate_script(project, "open(out, 'w').write(f'a,b\\r\\n{seed},2\\r\\n')").b == 2
    code = """
        import netCDF4
        with netCDF4.Dataset(out, "w") as file:
            file.createDimension("depth", 2)
            file.createVariable("depth", "f8", "depth")[:] = [0.5, 1.5]
            (dose := file.createVariable("dose", "f8", "depth"))[:] = [seed, 3]
            dose.units = "Gy"
    """
    found = simulate_script(project, code, flags=())
    assert (found.dose.sel(depth=1.5), found.dose.units) == (3, "Gy")


def test_arguments_are_text_and_each_batch_has_its_own_folder_and_inputs(project):
    project.write("data/table.txt", "5")
    code = """
        assert sys.argv[4:] == ["--say=$(touch x); `y` {seed}", "{a}", "1000"], sys.argv
        assert os.listdir() == ["data"]
        value = open("data/table.txt").read()
        open("data/table.txt", "w").write("spoiled")
        open(out, "w").write(f"t,{value}\\nu,{seed}")
    """
    given = {
        "more": ["--say={word}", "{{a}}", "{size}"],
        "word": "$(touch x); `y` {seed}",
        "size": 1e3,
    }
    before = simulate_script(project, code, inputs="data/table.txt", **given)
    assert before.t == 5
    assert (
        simulate_script(
            project, code, inputs="data/table.txt", timeout=99, **given
        ).case_fingerprint
        == before.case_fingerprint
    )
    edited = simulate_script(project, code + "\n        # edited", inputs="data/table.txt", **given)
    project.write("data/table.txt", "6")
    other = simulate_script(project, code, inputs="data/table.txt", **given)
    assert len({x.case_fingerprint.item() for x in (before, edited, other)}) == 3


def test_the_figure_of_merit_counts_the_programs_cpu_time(project):
    code = """
        import time
        while time.process_time() < 0.1: pass
        time.sleep(0.3)
        open(out, "w").write(f"t,{time.process_time()}")
    """
    found = simulate_script(project, code, batches=2)
    np.testing.assert_allclose(found.batch_cpu_seconds, found.t_batch_mean, atol=0.1)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (
            "print('step 1'); sys.exit('out of cheese')",
            r"exited with status 1\n  \| step 1\n  \| out of cheese",
        ),
        ("os.abort()", "killed by signal 6"),
        (
            "print('waiting', flush=True); __import__('time').sleep(99)",
            r"time-out of 2 s\n  \| waiting",
        ),
        ("print('done')", r"wrote no file output\n  \| done"),
        ("open(out, 'w').write('{\"t\": 1')", r'cannot be used: .*\n  \| {"t": 1'),
        ("open(out, 'w').write('{\"t\": \"1\"}')", "not a number"),
        ("open(out, 'w').write('t,*****')", "in place of numbers"),
        ("open(out, 'w').write('t,NaN')", "'t' is NaN"),
    ],
)
def test_a_failure_names_its_batch_and_shows_the_programs_words(project, code, message):
    with pytest.raises(SimulationError, match=f"batch 0: .*{message}"):
        simulate_script(project, code, timeout=2)


def test_a_program_that_ignores_its_seed_is_caught(project):
    with pytest.raises(SimulationError, match="identical output"):
        simulate_script(project, "random.seed(1); open(out, 'w').write(f't,{random.random()}')")
    partly = simulate_script(
        project, "random.seed(seed % 4); open(out, 'w').write(f't,{random.random()}')", 12
    )
    assert "identical" in partly.t_verdict.item()


@pytest.mark.parametrize("n", [10, 1000, 30_000])
def test_counts_that_repeat_by_chance_are_not_suspect(n):
    rng, sizes = np.random.default_rng(1), np.full(40, n)
    for scale in (1, 4, np.pi):
        rows = scale * rng.binomial(n, 0.7, (100, 40, 1)) / n
        assert np.mean([repeats_are_suspect(r, sizes) for r in [*rows, *rows.round(6)]]) < 0.05


def test_seeds_are_distinct_and_fit_their_width():
    assert sorted(program_seed(Seed(1, batch=i), 8) for i in range(255)) == list(range(1, 256))
    assert 2**120 < max(program_seed(Seed(1, batch=i), 128) for i in range(9)) < 2**128
    with pytest.raises(SimulationError, match="run out"):
        program_seed(Seed(1, batch=255), 8)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"run": "echo {seed}"}, "must be a list"),
        ({"run": ["echo", "{sed}"]}, "did you mean 'seed'"),
        ({"run": ["echo"]}, "has no {seed}"),
        ({"run": ["./absent", "{seed}"]}, "no file"),
        ({"run": ["echo", "{seed}"], "timeot": 3}, "did you mean 'timeout'"),
    ],
)
def test_mistakes(project, params, message):
    with pytest.raises(StudyError, match=message):
        simulate("command", params)


POWERS = """
    random.seed(sys.argv[4])
    x = [random.random() for _ in range(n)]
    means = {"t" + f"^{k}" * (k > 1): sum(v**k for v in x) / n for k in (1, 2, 3, 4)}
    open(out, "w").write("".join(f"{name},{mean!r}\\n" for name, mean in means.items()))
"""


def test_a_programs_moments_give_the_checks_of_single_histories(project):
    found = simulate_script(project, POWERS, more=["{batch}"], moments=True)
    plain = simulate_script(project, POWERS, more=["{batch}"])
    m1, m2, m3, m4 = (plain[name].item() for name in ("t", "t^2", "t^3", "t^4"))
    variance, fourth = m2 - m1**2, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    assert found.t_history_std_error.item() == pytest.approx((variance / 20) ** 0.5)
    assert found.t_vov.item() == pytest.approx((fourth / variance**2 - 1) / 21)
    assert "t^2" not in found
    assert "t_vov" not in plain


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,3", "no mean of squares, with a name such as 't.2'"),
        ("t,3\nt^2,1", "not as a sum or a variance"),
    ],
)
def test_moments_that_are_missing_or_impossible(project, text, message):
    with pytest.raises(SimulationError, match=message):
        simulate_script(project, f"open(out, 'w').write({text!r})", moments=True)


def test_a_placeholder_keeps_its_name_when_a_key_of_ours_takes_it(project):
    code = "open(out, 'w').write(f'a,{seed}\\nb,{sys.argv[4]}')"
    assert simulate_script(project, code, more=["{moments}"], moments=5).b == 5
