"""Copy a study's summary and digests into a tracked record: record_reference.py RESULTS RECORD."""

import json
import platform
import shutil
import sys
from pathlib import Path

import llvmlite.binding

from mcpipe.provenance import provenance
from mcpipe.provenance.digests import digest
from mcpipe.storage.folder import Folder
from mcpipe.storage.merged import merged_attributes


def arithmetic() -> dict[str, str]:
    """All that must be the same for results to be bit-identical."""
    libraries = {
        k: v for k, v in json.loads(str(provenance()["versions"])).items() if k != "mcpipe"
    }
    return libraries | {
        "platform": f"{provenance()['platform']} {' '.join(platform.libc_ver())}",
        "cpu": llvmlite.binding.get_host_cpu_name(),
        "cpu_features": digest(llvmlite.binding.get_host_cpu_features().flatten())[:16],
    }


if __name__ == "__main__":
    folder, record = Folder(Path(sys.argv[1])), Path(sys.argv[2])
    record.mkdir(parents=True, exist_ok=True)
    shutil.copy(folder.summary, record)
    digests = {
        name: merged_attributes(folder.merged(name))["digest"] for name in folder.experiments()
    }
    text = json.dumps({"made_with": arithmetic(), "digests": digests}, indent=1)
    (record / "digests.json").write_text(text + "\n")
