"""A program that the user's Python code starts is tracked, or else named in a warning."""

import pytest

import mcpipe
from mcpipe.study.cases import resolve_experiment

EXPERIMENT = {"model": "wrap.py:f", "vectorized": False, "histories_per_batch": 2, "batches": 2}


def with_wrapper(project, body):
    project.write("rod", "#!/bin/sh\necho 300\n").chmod(0o755)
    project.write(
        "wrap.py", f"import os, pathlib, subprocess\n\n\ndef f(rng):\n    {body}\n    return 1\n"
    )


def fingerprint(project):
    return resolve_experiment("e", EXPERIMENT, 1, project.path).cases[0].fingerprint


@pytest.mark.parametrize(
    "body",
    [
        'subprocess.run(["./rod", "1"], capture_output=True)',
        'os.system(f"./rod {rng.random()} > /dev/null")',
        'subprocess.check_output(["sh", pathlib.Path(__file__).parent / "rod"])',
    ],
)
def test_a_rebuilt_program_simulates_again(project, body):
    with_wrapper(project, body)
    before = fingerprint(project)
    assert "rod" not in mcpipe.estimate(EXPERIMENT, seed=1).case_warnings.item()
    project.edit("rod", "300", "350")
    assert fingerprint(project) != before


@pytest.mark.parametrize(
    "body",
    [
        'subprocess.run(["solver"])',
        'subprocess.run("echo 1 | OMP_NUM_THREADS=1 timeout 5 solver", shell=True)',
        'os.system("cd bin && ./solver")',
        'subprocess.run(["any"], executable=os.path.join("bin", "solver"))',
    ],
)
def test_a_program_is_found_on_the_path_and_in_a_folder(project, monkeypatch, body):
    with_wrapper(project, body)
    project.write("bin/solver", "#!/bin/sh\n").chmod(0o755)
    if "bin" not in body:
        monkeypatch.setenv("PATH", str(project.path / "bin"), prepend=":")
    before = fingerprint(project)
    project.write("bin/solver", "#!/bin/sh\ntrue\n")
    assert fingerprint(project) != before
    with_wrapper(project, body.replace("solver", 'sol" + "ver'))
    assert "the program bin/solver" in mcpipe.estimate(EXPERIMENT, seed=1).case_warnings.item()


def test_a_module_that_another_python_runs_is_tracked(project):
    with_wrapper(project, 'subprocess.run(["python3", "-m", "helper"])')
    project.write("helper.py", "")
    before = fingerprint(project)
    project.write("helper.py", "pass")
    assert fingerprint(project) != before


def test_a_program_whose_name_is_computed_draws_a_warning_until_it_is_listed(project):
    with_wrapper(project, 'subprocess.run(["./r" + "od"], capture_output=True)')
    warnings = mcpipe.estimate(EXPERIMENT, seed=1).case_warnings.item()
    assert "ran the program rod, which mcpipe does not track" in warnings
    assert "rod" not in mcpipe.estimate(EXPERIMENT | {"files": "rod"}, seed=1).case_warnings.item()


def test_a_script_that_the_model_writes_is_no_input(project):
    body = (
        'job = pathlib.Path("job.sh"); job.write_text(f"# {rng.random()}"); os.system("sh job.sh")'
    )
    with_wrapper(project, body)
    before = fingerprint(project)
    mcpipe.estimate(EXPERIMENT, seed=1)
    assert fingerprint(project) == before
