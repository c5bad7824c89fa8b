"""Templates, the scratch folder, and what counts as an edit to a program."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import mcpipe
from mcpipe import SimulationError, StudyError
from mcpipe.fields import FileName
from mcpipe.models.command.decks import Deck
from mcpipe.models.placeholders import fill
from mcpipe.study.study import Study
from tests.helpers import simulate

VALUES = {"seed": 123456, "histories": 20000, "t": 0.5, "n": 1e3, "gas": "Ar", "on": True}
ECHO = "echo t,$(cat deck.inp)"


def experiment(script=ECHO, batches=3, **params):
    params = {"run": ["sh", "-c", script], "templates": "deck.inp"} | params
    return {"model": "command", "params": params, "batches": batches, "histories_per_batch": 50}


def case_of(given):
    study = Study({"study": "s", "seed": 1, "experiments": {"e": given}})
    return study.experiments[0].cases[0]


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        (
            "{seed:10d}{t:10.4f}{gas:<4s}|{n:6d}{t:10.2E}",
            "    123456    0.5000Ar  |  1000  5.00E-01",
        ),
        ('{"a": {"seed": {seed}}, "on": {on}}', '{"a": {"seed": 123456}, "on": true}'),
        ("${seed} {other} {{t}} {seed: 5} {} { t }", "${seed} {other} {0.5} {seed: 5} {} { t }"),
        ("{histories:#10.0f}{n:5}", "    20000. 1000"),
    ],
)
def test_placeholders_are_filled_and_other_braces_stay(text, filled):
    assert fill(text, VALUES) == filled


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A\n{histories:4d}", "line 2: {histories:4d} is too narrow for '20000'"),
        ("{t:10d}", "cannot hold 0.5"),
        ("{t:10.0f}", "would turn 0.5 into 0"),
        ("{seed:10.3e}", "would turn 123456 into"),
        ("{gas:.1s}", "would turn 'Ar' into A"),
        ("{t:F10.3}", "no valid format"),
    ],
)
def test_a_value_that_its_field_cannot_hold_is_an_error(text, message):
    with pytest.raises(StudyError, match=re.escape(message)):
        fill(text, VALUES)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp437", "shift_jis"]
)
def test_a_deck_keeps_its_encoding_and_its_line_ends(tmp_path, encoding):
    word = "表面" if encoding == "shift_jis" else "Düse"
    text = f"C {word}\r\nSEED {{seed:8d}}\r\nEND\rX\n\x1a"
    (path := tmp_path / "deck").write_bytes(text.encode(encoding))
    filled = Deck.read(FileName("deck", path)).filled(VALUES)
    assert filled == text.replace("{seed:8d}", "  123456").encode(encoding)


@pytest.mark.parametrize(
    ("deck", "params", "message"),
    [
        ("{seed:8d}", {}, "too narrow for '2147483647'.*lower `seed_bits`"),
        ("{seed}{histories:1d}", {}, "histories_per_batch.*too narrow for '50'"),
        ("{sead}", {}, "did you mean {seed}"),
        ("{seed} {thicknes}", {"thickness": 1}, "did you mean {thickness}"),
        ("{seed}", {"unused": 1}, "the templates have no {unused}"),
        ("nothing", {}, "has no {seed}, nor has a template"),
        ("{seed}", {"output": "../x"}, "must lie in the batch's folder"),
        ("{seed}", {"inputs": "."}, "holds the study itself"),
    ],
)
def test_mistakes_are_found_before_any_run(project, deck, params, message):
    project.write("deck.inp", deck)
    with pytest.raises(StudyError, match=message):
        case_of(experiment(**params))


def test_a_program_gets_its_filled_deck_under_either_name_and_its_folders_and_variables(project):
    project.write("decks/deck.inp", "{seed}")
    project.write("data/deep/table", "7")
    project.write("data/listing.out", "t,0")
    script = 'cmp deck.inp "$0" && echo "t,$(cat $0)\nu,$(cat data/deep/table)\nv,$LEVEL" > o/a.out'
    run = ["sh", "-c", f"mkdir o; {script}", "decks/deck.inp"]
    given = experiment(run=run, templates="decks/deck.inp", inputs="data", output="*/*.out")
    given["params"] |= {"env": {"LEVEL": "{level:.1f}"}, "level": 2}
    found = simulate(**given)
    assert (len(set(found.t_batch_mean.values)), found.u, found.v) == (3, 7, 2)
    before = case_of(given).fingerprint
    Path("data/deep/table").rename("data/table")
    assert case_of(given).fingerprint != before


def test_the_program_is_found_on_the_path_that_env_gives(project):
    for version in (1, 2):
        project.write(f"v{version}/sh", f"#!/bin/sh\necho t,{version}.$1").chmod(0o755)
    params = {"run": ["sh", "{seed}"], "env": {"PATH": f"{project.path}/v{{v}}"}}
    found = simulate("command", params, sweep={"v": [1, 2]})
    assert found.t.values.astype(int).tolist() == [1, 2]


def test_check_shows_a_filled_deck(project):
    project.write("deck.inp", "SEED {seed:12d}\nWALL {wall:12.2f}\n")
    project.write(
        "config.yaml", f"seed: 1\nexperiments: {{e: {experiment() | {'sweep': {'wall': [1, 2]}}}}}"
    )
    assert "WALL         1.00" in project.say("check", "--deck")
    assert "WALL         2.00" in project.say("check", "--deck", "--case", "wall=2")


def write_study(project, given):
    project.write("deck.inp", "{seed}")
    project.write("config.yaml", f"seed: 1\nfigures: {{formats: []}}\nexperiments: {{e: {given}}}")


@pytest.mark.slow
def test_a_failed_batch_keeps_its_folder_and_a_later_success_removes_it(project, monkeypatch):
    local = project.path.parent / "local disk"
    local.mkdir()
    monkeypatch.setenv("MCPIPE_SCRATCH", str(local))
    script = f'pwd > where; test -e "$FLAG" || exit 3; {ECHO}'
    write_study(project, experiment(script, env={"FLAG": str(project.path / "flag")}))
    said = project.call("run", "--cores", 1, status=1).stderr
    kept = project.path / "results/config/failed/e/default/000000-n50"
    assert Path((kept / "work/where").read_text()).is_relative_to(local)
    assert not list(local.iterdir())
    (command,) = re.findall("to repeat it: (.*)", said)
    assert subprocess.run(command, shell=True).returncode == 3
    project.write("flag", "")
    again = subprocess.run(command, shell=True, capture_output=True, text=True).stdout
    project.call("run")
    assert mcpipe.load("results/config", "e").t_batch_mean[0] == int(again[2:])
    assert not kept.exists()


def test_saved_files_lie_beside_their_batches_and_go_with_them(project):
    write_study(project, experiment(f"cp deck.inp a.log; {ECHO}", save="*.log"))
    project.say("run")
    saved = sorted(project.path.glob("results/config/batches/e/*/saved/*/a.log"))
    means = mcpipe.load("results/config", "e").t_batch_mean.values
    assert [int(path.read_text()) for path in saved] == means.tolist()
    assert "Every stored batch is in use" in project.say("prune")
    project.write("deck.inp", "{seed}1")
    project.say("prune", "--delete")
    assert not list(project.path.glob("results/config/batches/*"))


@pytest.mark.slow
def test_saving_later_simulates_nothing_and_says_so(project):
    write_study(project, experiment(f"cp deck.inp a.log; {ECHO}"))
    project.say("run")
    before = project.files()
    write_study(project, experiment(f"cp deck.inp a.log; {ECHO}", save="a.log"))
    assert "3 batches have no saved files" in project.say("run")
    assert project.files() == before


PROCESS_TREE = """(setsid sh -c 'trap "" TERM; echo $$ >> "$PIDS"; exec sleep 300' &)
timeout 300 env -i sh -c 'echo $$ >> "$0"; exec sleep 300' "$PIDS" &
sleep 300"""


def assert_all_ended(pids):
    numbers = [int(word) for word in pids.read_text().split()]
    assert len(numbers) >= 2
    living = [p for p in psutil.process_iter(["status"]) if p.pid in numbers]
    assert [p for p in living if p.info["status"] != psutil.STATUS_ZOMBIE] == []


def test_a_time_out_leaves_no_children(project, monkeypatch):
    monkeypatch.setenv("MCPIPE_SCRATCH", str(project.path))
    project.write("deck.inp", "{seed}")
    pids = project.path / "pids"
    with pytest.raises(SimulationError, match="time-out"):
        simulate(**experiment(PROCESS_TREE, timeout=2, env={"PIDS": str(pids)}))
    assert_all_ended(pids)


def test_ctrl_c_leaves_no_children_and_no_scratch(project, monkeypatch):
    (local := project.path.parent / "local").mkdir()
    monkeypatch.setenv("MCPIPE_SCRATCH", str(local))
    pids = project.path / "pids"
    project.write("family.sh", PROCESS_TREE)
    write_study(project, experiment(run=["sh", "family.sh"], env={"PIDS": str(pids)}))
    with project.started(project.command("run", "--cores", 1)) as run:
        while not (pids.exists() and len(pids.read_text().split()) == 2):
            assert run.poll() is None
            time.sleep(0.05)
        os.killpg(run.pid, signal.SIGINT)
        assert run.wait() == 130
    assert_all_ended(pids)
    assert not list(local.iterdir())


@pytest.mark.parametrize(
    ("run", "edited"),
    [
        (["sh", "{here}/code/plain"], "code/plain"),
        (["sh", "-c", "exec sh '{here}/code/lib.sh' $0"], "code/lib.sh"),
        (["sh", "code/outer.sh"], "code/lib.sh"),
        ([sys.executable, "code/main.py"], "code/tools/deep.py"),
        (["env", "A=1", sys.executable, "{here}/code/main.py"], "code/helper.py"),
    ],
)
def test_an_edit_to_code_that_a_program_reaches_is_noticed(project, run, edited):
    project.write("code/plain", "true")
    project.write("code/lib.sh", "true")
    project.write("code/unused.sh", "true")
    project.write("code/outer.sh", '# unlike unused.sh\n. "$(dirname "$0")/lib.sh"')
    project.write("code/main.py", "import helper")
    project.write("code/helper.py", "from tools import deep")
    project.write("code/tools/deep.py", "")
    words = [word.replace("{here}", str(project.path)) for word in run]
    given = {"model": "command", "params": {"run": [*words, "{seed}"]}}
    before = case_of(given)
    project.write("code/unused.sh", "false")
    assert case_of(given).fingerprint == before.fingerprint
    project.write(edited, "1")
    after = case_of(given)
    assert after.fingerprint != before.fingerprint
    assert after.corrections == before.corrections != {}


def test_a_file_that_the_program_writes_by_absolute_path_is_no_edit(project):
    log = project.write("calls.log", "")
    run = ["sh", "-c", 'echo x >> "$0"; echo t,{seed}', str(log)]
    given = {"model": "command", "params": {"run": run}, "batches": 2}
    first, second = (simulate(**given) for _ in range(2))
    assert first.case_fingerprint == second.case_fingerprint
    assert "reads there under `files:`" in first.case_notes.item()
