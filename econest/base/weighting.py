"""The options that every GMM model shares: its steps, and the variance of its moments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from econest.data.sample import Sample
from econest.errors import DataError, IdentificationError, SpecificationError, check_choice, listing
from econest.inference import meat
from econest.inference.covariance import Request
from econest.inference.meat import Clusters, Kernel
from econest.inference.solution import Draw, Scorer
from econest.numerics.linalg import Cholesky, symmetric, unit_diagonal
from econest.numerics.types import Array

_KEYS = {"robust": (), "unadjusted": (), "cluster": ("groups",), "HAC": ("maxlags", "kernel")}


@dataclass(frozen=True)
class Weighting:
    """The checked options of a GMM model; `read` takes them under their public names."""

    steps: int | str = 2
    kind: str = "robust"
    center: bool = False
    first: Any = None
    clusters: Clusters | None = None
    kernel: Kernel | None = None

    @classmethod
    def read(
        cls,
        sample: Sample,
        steps: int | str = 2,
        weight_type: str = "robust",
        weight_kwds: Mapping[str, Any] | None = None,
        center: bool = False,
        initial_weight: Any = None,
    ) -> Weighting:
        """Check the options as a user gave them."""
        check_choice("steps", steps, (1, 2, "iterated", "cue"))
        check_choice("center", center, (True, False))
        kind = check_choice("weight_type", "HAC" if weight_type == "hac" else weight_type, _KEYS)
        options = {} if weight_kwds is None else weight_kwds
        if not isinstance(options, Mapping) or any(key not in _KEYS[kind] for key in options):
            takes = f"a dict with {listing(_KEYS[kind])}" if _KEYS[kind] else "no weight_kwds"
            raise SpecificationError(f"weight_type={kind!r} takes {takes}, not {options!r:.100}.")
        if kind == "cluster" and "groups" not in options:
            raise SpecificationError("weight_type='cluster' needs weight_kwds={'groups': ...}.")
        clusters = Clusters.read(sample, options["groups"]) if kind == "cluster" else None
        kernel = Kernel.read(sample, **options) if kind == "HAC" else None
        return cls(steps, kind, center, initial_weight, clusters, kernel)

    def check(self, sample: Sample, names: Sequence[str]) -> None:
        """Refuse too few rows or clusters for so many moments, and a weight that is not valid."""
        self.initial(names)
        units, what = sample.rows.count, "observations"
        if self.clusters is not None and self.steps != 1:
            units, what = min(self.clusters.counts), "clusters"
        if sample.rows.arrays and units < len(names) + self.center:
            raise DataError(
                f"There are {units:,} {what} for {len(names):,} moments, so their variance is "
                f"singular and has no inverse to weight with. Use fewer moments, or more {what}."
            )

    def initial(self, names: Sequence[str]) -> Array | None:
        """Return the weight that the user gave for the first step, if any."""
        given, size = self.first, len(names)
        if given is None:
            return None
        if isinstance(given, str):
            check_choice("initial_weight", given, ("identity",))
            return np.eye(size)
        if isinstance(given, pd.DataFrame) and set(given.index) == set(given.columns) == set(names):
            given = given.loc[list(names), list(names)]
        try:
            matrix = np.array(given, dtype=float, ndmin=2)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if matrix.shape != (size, size):
            raise SpecificationError(
                f"The weight must be 'identity' or a {size} by {size} matrix, with a row for each "
                f"of {listing(names)}."
            )
        scaled = unit_diagonal(matrix)[0]
        if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-6) or not Cholesky.of(
            symmetric(matrix)
        ):
            raise SpecificationError(
                "The weight matrix is not symmetric and positive definite. Give one that is, such "
                "as the inverse of a covariance of the moments."
            )
        return symmetric(matrix)

    def deviations(self, model: Any, params: Array) -> Scorer:
        """Return the function that gives a block's moments, centred if asked."""
        level = model.shift
        if self.center:
            level = model.mean_moments(params) * model.nobs / model.total_weight
        if not np.any(level):
            return lambda block: model.block_moments(params, block)
        return lambda block: model.block_moments(params, block) - level

    def variance(self, model: Any, params: Array) -> Array:
        """Return S from the rows' own moments."""
        moments = self.deviations(model, params)
        if self.clusters is not None:
            total = self.clusters.meat(model.rows, moments, correct=False)
        elif self.kernel is not None:
            total = self.kernel.meat(model.rows, moments)[0]
        else:
            total = meat.independent(model.rows, moments)
        return np.asarray(total / model.nobs)

    def invert(self, variance: Array, names: Sequence[str]) -> Array:
        """Return the efficient weight, or name the moments that make S singular."""
        factor = Cholesky.of(variance, least=1e-13)
        if factor is not None:
            return factor.inverse()
        involved = list(names)
        if np.isfinite(variance).all():
            weakest = np.abs(np.linalg.eigh(unit_diagonal(variance)[0])[1][:, 0])
            involved = [name for name, share in zip(names, weakest, strict=True) if share > 1e-3]
        raise IdentificationError(
            f"The variance of the moments is not positive definite, so there is no efficient "
            f"weight: {listing(involved)} are redundant, hold exactly, or are not finite. Remove "
            "one of them, or use steps=1."
        )

    def request(self) -> Request:
        """Return the covariance that estimates S in the same way."""
        if self.clusters is not None:
            return Request("cluster", {"clusters": self.clusters, "use_correction": False})
        if self.kernel is not None:
            return Request("HAC", {"kernel": self.kernel})
        return Request("nonrobust" if self.kind == "unadjusted" else "sandwich")

    def covers(self, request: Request) -> bool:
        """Tell whether the weight allows for all the dependence that a covariance does."""
        analytic = request.analytic()
        if analytic.clusters is not None:
            pairs = (
                zip(analytic.clusters.codes, self.clusters.codes, strict=False)
                if self.clusters
                else ()
            )
            return bool(self.clusters) and all(np.array_equal(*pair) for pair in pairs)
        if analytic.name == "HAC":
            return self.kernel is not None
        return request.classical or self.kind != "unadjusted"

    def resampled(self, draw: Draw) -> Weighting:
        """Return the options for a bootstrap resample."""
        return (
            self if self.clusters is None else replace(self, clusters=self.clusters.resampled(draw))
        )
