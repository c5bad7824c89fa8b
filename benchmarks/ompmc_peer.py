"""Run a pencil beam on a wide slab in ompmc, a code that follows EGSnrc's physics.

`make bench` installs ompmc. It runs in a separate process, on one thread, and shares no physical
data with mcpipe.
"""

import json
import os
import subprocess
import sys
import time
from typing import Any

import numpy as np

_MEDIA = {"Water, Liquid": "H2O521ICRU"}
_CHARGES = {"electron": -1, "photon": 0, "positron": 1}


def run_ompmc(**request: Any) -> dict[str, Any]:
    """Call `_depth_dose` with these arguments, in a separate process."""
    command, settings = [sys.executable, __file__], os.environ | {"OMP_NUM_THREADS": "1"}
    given = json.dumps(request).encode()
    done = subprocess.run(command, input=given, env=settings, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"ompmc failed: {done.stderr.decode()}")
    return json.loads(done.stdout.splitlines()[-1])


def _depth_dose(
    material: str, particle: str, energy: float, depth: float, bins: int, histories: int
) -> dict[str, Any]:
    """The MeV deposited in each bin, with cutoffs of 10 keV. `rate` excludes loading the data."""
    import ompmc

    slab = ompmc.CylinderGeometry([0, 100], np.linspace(0, depth, bins + 1), _MEDIA[material])
    beam = ompmc.PencilBeamSource(), ompmc.Spectrum.monoenergetic(energy)
    pegs = ompmc.data_path() / "pegs4/521icru.pegs4dat"
    physics = ompmc.Physics(pegs, global_ecut=0.521, global_pcut=0.01, n_split=1)
    seconds = []
    for n in (20, histories + 20):
        began = time.process_time()
        options = {"charge": _CHARGES[particle], "output_dose": False}
        deposit, relative, _ = ompmc.calc_radial(
            slab, *beam, physics, n_histories=n, n_batches=20, **options
        )
        seconds.append(time.process_time() - began)
    return {
        "deposit": deposit[0].tolist(),
        "error": (deposit[0] * relative[0]).tolist(),
        "rate": histories / (seconds[1] - seconds[0]),
    }


if __name__ == "__main__":
    print(json.dumps(_depth_dose(**json.load(sys.stdin))))
