"""The draws that a simulation estimator holds fixed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from scipy.special import ndtri

from econest.draws.schemes import SCHEMES
from econest.errors import SpecificationError, check_choice, check_count
from econest.numerics.limits import check_limit
from econest.numerics.seeds import fixed_seed, stream
from econest.numerics.types import Array, Seed
from econest.rows.threads import ordered_map

_BLOCK_CELLS = 200_000


@dataclass(frozen=True, init=False)
class Draws:
    """A recipe for simulation draws: the same every time, and different for each unit.

    Parameters
    ----------
    n : int, default 1024
        Draws for each unit (a person in a panel, else a case).
    scheme : str, default "sobol"
        ``"sobol"``
            Sobol points, scrambled afresh for each unit. Best when ``n`` is a power of two.
        ``"halton"``
            Halton points in the primes 2, 3, 5, ..., without indices 0 to 99, each unit taking
            the next ``n``: the scheme of R's mlogit and of xlogit. Nothing in it is random, so
            ``rng`` seeds only `independent`. Poor beyond about eight dimensions.
        ``"shifted-halton"``
            Those points plus a random shift, modulo 1, for each unit and dimension.
        ``"mlhs"``
            Modified Latin hypercube: in each dimension a shifted, shuffled even grid.
        ``"antithetic"``
            Pseudo-random points u, each followed by 1 − u. ``n`` must be even.
        ``"random"``
            Pseudo-random points.
    rng : int or numpy.random.Generator, default 0
        The seed. A Generator gives one seed, once.

    Examples
    --------
    >>> draws = Draws(500, "halton")
    >>> draws.normal(2000, 6).shape
    (2000, 6, 500)
    >>> print(draws)
    500 Halton
    """

    n: int
    scheme: str
    rng: int

    def __init__(self, n: int = 1024, scheme: str = "sobol", rng: Seed = 0) -> None:
        object.__setattr__(self, "n", check_count("The number of draws", n))
        object.__setattr__(self, "scheme", check_choice("scheme", scheme, SCHEMES))
        object.__setattr__(self, "rng", fixed_seed(rng))
        if scheme == "antithetic" and n % 2:
            raise SpecificationError(
                f"Antithetic draws come in pairs, so their number cannot be {n}. Use {n + 1}."
            )

    def __str__(self) -> str:
        return f"{self.n:,} {SCHEMES[self.scheme][1]}"

    def uniform(self, units: int, dim: int, *, start: int = 0) -> Array:
        """Return uniform draws, strictly between 0 and 1.

        Parameters
        ----------
        units, dim : int
            The number of units, and of dimensions for each.
        start : int, default 0
            The first unit. The result equals ``uniform(start + units, dim)[start:]``, without
            making the earlier units, which suits data in partitions.

        Returns
        -------
        ndarray of shape (units, dim, n)
        """
        return made(self, units, dim, start)

    def normal(self, units: int, dim: int, *, start: int = 0) -> Array:
        """Return standard normal draws, the normal quantiles of `uniform` with these arguments."""
        return made(self, units, dim, start, then=lambda block: ndtri(block, out=block))

    def independent(self, i: int) -> Draws:
        """Return the ``i``-th copy (from 0) with fresh randomness, independent of all the others.

        A copy of ``"halton"`` is ``"shifted-halton"``.
        """
        scheme = "shifted-halton" if self.scheme == "halton" else self.scheme
        return Draws(self.n, scheme, stream(self.rng, check_count("i", i, least=0)))


def made(
    draws: Draws, units: int, dim: int, start: int, then: Callable[[Array], object] | None = None
) -> Array:
    """Return uniform draws; ``then`` changes each block of them in place, while it is in cache."""
    units, dim = check_count("units", units, least=0), check_count("dim", dim)
    start = check_count("start", start, least=0)
    check_room(draws, units, dim)
    result = np.empty((units, dim, draws.n))
    step = max(1, _BLOCK_CELLS // (dim * draws.n))

    def fill(first: int) -> None:
        block = result[first : first + step]
        SCHEMES[draws.scheme][0](block, start + first, draws.rng)
        if then is not None:
            then(block)

    list(ordered_map(fill, range(0, units, step)))
    return result


def check_room(draws: Draws, units: int, dim: int) -> None:
    """Refuse more draws than the limit allows, before any is made."""
    size = units * dim * draws.n
    check_limit(
        "draws",
        size,
        f"{draws.n:,} draws in {dim:,} dimensions for {units:,} units make {size:,} numbers",
        "Use fewer draws",
    )


def as_draws(draws: Draws | int | None) -> Draws:
    """Return what a ``draws=`` argument stands for: an integer is that many Sobol draws."""
    if isinstance(draws, Draws):
        return draws
    if draws is None:
        return Draws()
    if not isinstance(draws, Integral):
        raise SpecificationError(
            f"draws must be a whole number or an ee.Draws, such as ee.Draws(500, 'halton'), "
            f"not a {type(draws).__name__}."
        )
    return Draws(draws)
