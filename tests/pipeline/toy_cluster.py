"""A cluster of this machine, for Snakemake's cluster-generic executor.

    toy_cluster.py FOLDER submit SCRIPT | status ID | cancel ID ...

FOLDER has a folder for each job, and may have `settings.json`: after `limit` seconds of simulation
a job gets the signal `signal`, and jobs see nothing in the folder `hidden`.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

HIDE = 'mount -t tmpfs none "$0" && exec sh script'


def submit(folder, script):
    job = Path(tempfile.mkdtemp(prefix="job", dir=folder))
    shutil.copy(script, job / "script")
    with (job / "output").open("wb") as output:
        words = [sys.executable, __file__, folder, "run", job.name]
        subprocess.Popen(words, cwd=job, stdout=output, stderr=output, start_new_session=True)
    print(job.name)


def run(folder, name):
    job, settings = folder / name, json.loads((folder / "settings.json").read_text())
    words = ["sh", "script"]
    if "hidden" in settings:
        words = ["unshare", "--map-root-user", "--mount", "sh", "-c", HIDE, settings["hidden"]]
    variables = os.environ | {"TOY_JOB": str(job)}
    process = subprocess.Popen(words, start_new_session=True, env=variables)
    stopped, began = False, None
    while process.poll() is None and not stopped:
        time.sleep(0.05)
        began = began or ((job / "simulating").exists() and time.monotonic())
        late = began and time.monotonic() - began > settings.get("limit", 1e9)
        if stopped := late or (job / "cancelled").exists():
            os.killpg(process.pid, settings.get("signal", signal.SIGTERM))
    with suppress(ProcessLookupError):  # like a scheduler, it waits for all of the job's processes
        while stopped:
            process.poll()
            os.killpg(process.pid, 0)
            time.sleep(0.05)
    (job / ("failed" if stopped or process.returncode else "success")).touch()


def status(folder, name):
    print(
        next((word for word in ("success", "failed") if (folder / name / word).exists()), "running")
    )


def cancel(folder, *names):
    for name in names:
        (folder / name / "cancelled").touch()


if __name__ == "__main__":
    commands = {"submit": submit, "run": run, "status": status, "cancel": cancel}
    commands[sys.argv[2]](Path(sys.argv[1]), *sys.argv[3:])
