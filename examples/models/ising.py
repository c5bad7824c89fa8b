"""The Ising model on a periodic square lattice, by Wolff's cluster method."""

import numba
import numpy as np

FLIPS = 3  # clusters, from one row of scores to the next


@numba.njit
def flip_cluster(
    rng: np.random.Generator, spins: np.ndarray, bond: float, stack: np.ndarray
) -> int:
    """Returns the change in the sum of the spins. `bond` is the chance to join a like neighbour."""
    side = len(spins)
    i, j = int(rng.random() * side), int(rng.random() * side)
    old = spins[i, j]
    spins[i, j], stack[0] = -old, i * side + j
    done, size = 0, 1
    while done < size:
        i, j = divmod(stack[done], side)
        done += 1
        for k, m in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
            k, m = k % side, m % side
            if spins[k, m] == old and rng.random() < bond:
                spins[k, m], stack[size] = -old, k * side + m
                size += 1
    return -2 * old * size


@numba.njit
def magnetisations(
    rng: np.random.Generator, n: int, spins: np.ndarray, temperature: float
) -> np.ndarray:
    """Changes `spins` in place."""
    total, stack, found = spins.sum(), np.empty(spins.size, np.int64), np.empty(n)
    for row in range(n):
        for _ in range(FLIPS):
            total += flip_cluster(rng, spins, 1 - np.exp(-2 / temperature), stack)
        found[row] = total / spins.size
    return found


def chain(
    rng: np.random.Generator, n: int, state: np.ndarray | None, side: int, temperature: float
) -> tuple[dict, np.ndarray]:
    """The state of the chain is its lattice. It is None in the first call."""
    spins = np.ones((side, side), np.int64) if state is None else state
    m = magnetisations(rng, n, spins, temperature)
    return {"m2": m**2, "m4": m**4}, spins


chain(np.random.default_rng(0), 1, None, 2, 1.0)  # compiles now, so that no batch is charged for it
