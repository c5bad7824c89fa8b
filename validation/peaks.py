"""How far `physics: photon` overstates a full-energy peak, beside what its warning estimates."""

import re

import mcpipe

_SODIUM_IODIDE, _GERMANIUM = {"nist": "Sodium Iodide"}, {"element": "Ge"}
DETECTORS = [  # name, material, the cylinder's diameter and length in cm, and the energy in MeV
    ("NaI", _SODIUM_IODIDE, 7.62, 0.662),
    ("NaI", _SODIUM_IODIDE, 7.62, 1.332),
    ("NaI", _SODIUM_IODIDE, 7.62, 2.614),
    ("NaI", _SODIUM_IODIDE, 7.62, 6.13),
    ("NaI", _SODIUM_IODIDE, 2.54, 1.332),
    ("NaI", _SODIUM_IODIDE, 20, 2.614),
    ("Ge", _GERMANIUM, 6, 1.332),
    ("Ge", _GERMANIUM, 6, 2.614),
    ("Ge", _GERMANIUM, 1, 0.662),
]


def row(name: str, material: dict[str, str], width: float, energy: float) -> str:
    crystal = {"name": "c", "shape": "cylinder", "radius": width / 2, "z": [0, width]}
    beam = {"position": [0, 0, -1], "direction": [0, 0, 1], "radius": width / 2}
    params = {
        "materials": {"m": material},
        "geometry": [crystal | {"material": "m"}],
        "source": beam | {"energy": energy},
        "tallies": {"peak": {"score": "pulse_height", "body": "c", "threshold": energy}},
    }
    experiment = {"model": "transport", "params": params, "histories_per_batch": 15_000}
    found = mcpipe.estimate(experiment | {"sweep": {"physics": ["photon", "coupled"]}}, seed=1)
    ratio = found.peak.values[0] / found.peak.values[1]
    error = ratio * (found.peak_rel_error.values**2).sum() ** 0.5
    warned = re.search(r"by roughly (\d+%)", found.case_warnings.values[0])
    measured = f"{100 * (ratio - 1):.1f} ± {100 * error:.1f}%"
    return f"| {name}, {width:g} cm | {energy:g} | {measured} | {warned[1] if warned else 'none'} |"


if __name__ == "__main__":
    print("| detector | MeV | the peak is too high by | the warning's estimate |")
    print("|---|---|---|---|")
    for detector in DETECTORS:
        print(row(*detector), flush=True)
