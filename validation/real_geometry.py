"""Compare C5G7's pin powers with OpenMC's, and a uniform voxel phantom with a plain box."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peer import C5G7, run_openmc
from mcpipe import estimate


def pin_powers(runs: int, particles: int, inactive: int, active: int) -> dict[str, Any]:
    """Both sides' errors come from independent runs, since generations are correlated."""
    sizes = {"particles": particles, "inactive": inactive, "active": active}
    generations = {"generations": {"inactive": inactive, "active": active}}
    experiment = C5G7 | {"params": C5G7["params"] | generations, "batches": runs}
    with ThreadPoolExecutor(2) as pool:
        waiting = pool.map(lambda seed: run_openmc(C5G7, seed, **sizes), range(1, runs + 1))
        found = estimate(experiment | {"histories_per_batch": particles * active}, seed=1)
        peers = list(waiting)
    ours = found.power_batch_mean.values
    theirs = np.reshape([peer["bins"] for peer in peers], ours.shape).transpose(0, 2, 1)
    fuel = ours.mean(axis=0) > 0.01 * ours.mean()  # leaves out guide tubes and fission chambers
    sides = [ours[:, fuel], theirs[:, fuel]]
    error = np.hypot(*(side.std(axis=0, ddof=1) for side in sides)) / runs**0.5
    difference = sides[0].mean(axis=0) - sides[1].mean(axis=0)
    return {
        "z": difference / error,
        "relative": difference / sides[1].mean(axis=0),
        "k": [found.k_eff_batch_mean.values, np.array([peer["mean"] for peer in peers])],
    }


def phantom_and_box(folder: Path) -> dict[tuple[str, str], Any]:
    """Score 60 keV photons in 64^3 voxels of water, and in a box of the same size.

    Both scores are tested, because `kerma` makes a flight step through every voxel on its way.
    """
    np.save(folder / "water.npy", np.zeros((64, 64, 64), np.uint8))
    box = {"name": "tank", "shape": "box", "material": "water"} | dict.fromkeys("xyz", [-10, 10])
    voxels = box | {"shape": "voxels", "file": folder / "water.npy", "materials": ["water"]}
    source = {"position": [0, 0, -100], "direction": [0, 0, 1], "energy": 0.06}
    source |= {"field": {"x": 15, "y": 15, "at": 90}}
    found = {}
    for score in ("dose", "kerma"):
        for body in (box, voxels):
            params = {"physics": "photon", "materials": {"water": {"nist": "Water, Liquid"}}}
            tallies = {"whole": {"score": score}, "depth": {"score": score, "mesh": {"z": 20}}}
            given = params | {"geometry": [body], "source": source, "tallies": tallies}
            found[score, body["shape"]] = estimate({"model": "transport", "params": given}, seed=1)
    return found


def main() -> None:
    pins = pin_powers(runs=20, particles=4000, inactive=30, active=50)
    z, relative = pins["z"], pins["relative"]
    ks = [f"{k.mean():.5f} ± {k.std(ddof=1) / len(k) ** 0.5:.5f}" for k in pins["k"]]
    print(f"C5G7: k {ks[0]}, and OpenMC's {ks[1]}")
    print(
        f"{len(z)} pins: r.m.s. difference {np.mean(relative**2) ** 0.5:.2%}, "
        f"r.m.s. z {np.mean(z**2) ** 0.5:.2f}, largest {abs(z).max():.1f}, "
        f"{np.mean(abs(z) < 2):.1%} within 2"
    )
    with tempfile.TemporaryDirectory() as folder:
        found = phantom_and_box(Path(folder))
    for score in ("dose", "kerma"):
        box, voxels = found[score, "box"], found[score, "voxels"]
        ratio = (voxels.whole / box.whole).item()
        error = np.hypot(box.whole_rel_error, voxels.whole_rel_error).item()
        z = (voxels.depth - box.depth) / np.hypot(box.depth_std_error, voxels.depth_std_error)
        print(
            f"{score}, phantom over box: {ratio:.5f} ± {error:.5f}; "
            f"r.m.s. z at 20 depths {np.mean(z.values**2) ** 0.5:.2f}"
        )


if __name__ == "__main__":
    main()
