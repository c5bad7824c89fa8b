"""The period and the lattice of a linear congruential generator, in exact integers."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache

# Miller-Rabin is exact with these below 3e23
_WITNESSES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


def jump(a: int, c: int, m: int, x: int, steps: int) -> int:
    """x after that many steps of x -> (a x + c) mod m, for a > 1."""
    power = pow(a, steps, (a - 1) * m)
    return (power * x + c * ((power - 1) // (a - 1))) % m


@cache
def cycle_length(a: int, c: int, m: int, x: int) -> int:
    """The length of the cycle that x ends up on. It divides m times Euler's phi of m."""
    x = jump(a, c, m, x, m.bit_length())
    primes = set(_prime_factors(m))
    length = m * math.prod(p - 1 for p in primes) * m
    for prime in primes.union(*(_prime_factors(p - 1) for p in primes)):
        while length % prime == 0 and jump(a, c, m, x, length // prime) == x:
            length //= prime
    return length


@cache
def _prime_factors(n: int) -> frozenset[int]:
    if n == 1:
        return frozenset()
    divisor = next((p for p in _WITNESSES if n % p == 0), None) or (n if _is_prime(n) else _rho(n))
    return (
        frozenset([n]) if divisor == n else _prime_factors(divisor) | _prime_factors(n // divisor)
    )


def _is_prime(n: int) -> bool:
    """Miller and Rabin's test."""
    twos = ((n - 1) & (1 - n)).bit_length() - 1
    odd = (n - 1) >> twos
    return all(
        pow(w, odd, n) == 1 or any(pow(w, odd << k, n) == n - 1 for k in range(twos))
        for w in _WITNESSES
    )


def _rho(n: int) -> int:
    """A proper divisor of a composite number, by Pollard's method."""
    for shift in itertools.count(1):
        slow, fast, divisor = 2, 2, 1
        while divisor == 1:
            slow = (slow * slow + shift) % n
            fast = ((fast * fast + shift) ** 2 + shift) % n
            divisor = math.gcd(slow - fast, n)
        if divisor != n:
            break
    return divisor


def spectral_test(a: int, m: int, dimensions: int) -> int:
    """nu^2: the least |s|^2 with s_1 + a s_2 + ... = 0 mod m. Planes of points are 1/nu apart."""
    basis = [[m] + [0] * (dimensions - 1)]
    basis += [
        [-pow(a, i, m)] + [int(j == i) for j in range(1, dimensions)] for i in range(1, dimensions)
    ]
    _reduce(basis)
    mu, norms = _orthogonalise(basis)
    best = Fraction(min(_dot(row, row) for row in basis))

    def lengths(level: int, later: list[int], so_far: Fraction) -> Iterator[Fraction]:
        """The squared lengths of all lattice vectors that could be shorter than `best`."""
        if level < 0:
            yield so_far
            return
        centre = -sum(k * mu[i][level] for i, k in enumerate(later, start=level + 1))
        reach = math.isqrt(int((best - so_far) / norms[level])) + 1
        for k in range(math.floor(centre) - reach, math.ceil(centre) + reach + 1):
            if (length := so_far + (k - centre) ** 2 * norms[level]) <= best:
                yield from lengths(level - 1, [k, *later], length)

    return int(min(filter(None, lengths(dimensions - 1, [], Fraction(0)))))


def _dot(a: list[int], b: list[int]) -> int:
    return sum(x * y for x, y in zip(a, b, strict=True))


def _orthogonalise(basis: list[list[int]]) -> tuple[list[list[Fraction]], list[Fraction]]:
    """Gram and Schmidt's coefficients, and the squared lengths of the orthogonal vectors."""
    mu: list[list[Fraction]] = []
    norms: list[Fraction] = []
    for i, row in enumerate(basis):
        mu.append([])
        for j in range(i + 1):
            earlier = sum(mu[i][k] * mu[j][k] * norms[k] for k in range(j))
            rest = Fraction(_dot(row, basis[j])) - earlier
            (mu[i] if j < i else norms).append(rest / norms[j] if j < i else rest)
    return mu, norms


def _reduce(basis: list[list[int]]) -> None:
    """Lenstra, Lenstra and Lovász's reduction, in place."""
    k = 1
    while k < len(basis):
        mu, norms = _orthogonalise(basis[: k + 1])
        for j in reversed(range(k)):
            q = round(mu[k][j])
            basis[k] = [x - q * y for x, y in zip(basis[k], basis[j], strict=True)]
            for i, coefficient in enumerate([*mu[j], Fraction(1)]):
                mu[k][i] -= q * coefficient
        if norms[k] >= (Fraction(3, 4) - mu[k][k - 1] ** 2) * norms[k - 1]:
            k += 1
        else:
            basis[k - 1], basis[k] = basis[k], basis[k - 1]
            k = max(k - 1, 1)
