"""Impulse responses and variance decompositions, with their bands."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from econest.errors import (
    IdentificationError,
    InferenceWarning,
    SpecificationError,
    check_choice,
    check_count,
    warn,
)
from econest.inference.estimates import Frozen
from econest.inference.statistic import critical_value
from econest.models.var import algebra, plots
from econest.models.var.process import Process
from econest.models.var.replicates import replicate
from econest.models.var.shocks import Generalized, Known, Shocks, in_lags, long_run_slopes
from econest.numerics.limits import check_limit
from econest.numerics.seeds import generator
from econest.numerics.types import Array, Seed
from econest.report import Displayed, Summary, Table

_METHODS = {
    "bootstrap": "residual bootstrap",
    "delta": "delta-method",
    "wild": "wild bootstrap",
    "kilian": "bias-corrected bootstrap",
}


class Bands(tuple[Array, Array]):
    """The tuple (lower, upper) of pointwise limits.

    Attributes
    ----------
    reps, failed, unstable : int
        The replicates drawn; those that could not be fitted and are left out; and those that are
        unstable, which are kept. All are zero for the delta method.
    """

    reps = failed = unstable = 0
    lower = property(lambda self: self[0], doc="The lower limits.")
    upper = property(lambda self: self[1], doc="The upper limits.")


class _Dynamics(Frozen, Displayed):
    """Functions of a VAR's moving-average form."""

    def __init__(
        self, fit: Process, periods: int, shocks: Shocks, impact: Array | None = None
    ) -> None:
        size = (periods + 1) * fit.neqs**2
        check_limit("draws", size, f"The responses have {size:,} values", "Use fewer periods")
        self._fit, self._periods, self._shocks = fit, periods, shocks
        self._structural = impact is not None
        self._impact = self._at_estimate(shocks) if impact is None else impact
        self._phi = fit.ma_rep(periods)
        self._cautions = fit._doubts("its responses do not die out and their bands are unreliable")

    def _at_estimate(self, shocks: Shocks) -> Array:
        return np.asarray(shocks.impact(self._fit.coefs[None], self._fit._sigma[None])[0])

    def _responses(self, shocks: Shocks) -> Array:
        impact = self._impact if shocks is self._shocks else self._at_estimate(shocks)
        with np.errstate(all="ignore"):
            return np.asarray(self._phi @ impact)

    def _slopes(self, shocks: Shocks) -> Iterator[Array]:
        """Yield each horizon's derivative, by parameter, series and shock."""
        fit, lags = self._fit, self._fit.k_ar
        responses, at_once = self._responses(shocks), shocks.slopes(fit)
        early = np.concatenate([np.zeros((lags, *responses.shape[1:])), responses])
        for horizon, phi in enumerate(self._phi):
            # A_l[a, b] acts through Φ_m[:, a] on the response of b that is m + l periods earlier.
            sources = early[lags + horizon - np.arange(horizon)[:, None] - np.arange(1, lags + 1)]
            slopes = np.tensordot(self._phi[:horizon], sources, (0, 0)).transpose(1, 2, 3, 0, 4)
            yield in_lags(fit, slopes) + phi @ at_once

    def _errors(self, slopes: Iterable[Array]) -> Array:
        covariance, count = self._fit._covariance, self._fit.neqs
        with np.errstate(all="ignore"):
            variances = [covariance.variances(s.reshape(len(s), -1).T) for s in slopes]
            return np.asarray(np.sqrt(np.maximum(variances, 0)).reshape(-1, count, count))

    def _bands(
        self,
        shocks: Shocks,
        function: Callable[[Array], Array],
        errors: Callable[[], Array],
        options: tuple[str, int, float, Seed, bool],
    ) -> Bands:
        """Return limits for a function of the responses, whose delta errors are given."""
        method, reps, alpha, rng, progress = options
        fit, reach = self._fit, critical_value(alpha, None)
        if check_choice("method", method, _METHODS) == "delta":
            if reps != 999 or rng != 0:
                raise SpecificationError("method='delta' draws nothing. Leave out reps and rng.")
            values, spread = function(self._responses(shocks)), reach * errors()
            return Bands((values - spread, values + spread))
        size = check_count("reps", reps, 2) * max(self._phi.size, len(fit._names))
        check_limit("draws", size, f"The replicates have {size:,} values", "Use fewer reps")
        params = replicate(fit, method, reps, generator(rng), progress)
        pi, omega = algebra.unpack(params[np.isfinite(params).all(axis=1)], fit.neqs)
        coefs = algebra.lag_matrices(pi, fit.k_ar)
        with np.errstate(all="ignore"):
            impact = shocks.impact(coefs, omega * fit._correction)
            values = function(algebra.moving_average(coefs, self._periods) @ impact[:, None])
        usable = np.isfinite(values).all(axis=(1, 2, 3))
        failed = reps - int(usable.sum())
        lost = f"{failed:,} of {reps:,} bootstrap replicates could not be fitted"
        if usable.sum() < 2:
            raise IdentificationError(f"{lost}. Simplify the model, or use method='delta'.")
        if failed:
            warn(
                f"{lost} and are left out, which can make the bands too narrow. Look for weak "
                "identification or explosive series.",
                InferenceWarning,
            )
        # Sorting along a contiguous axis first is several times faster than selecting.
        ordered = np.moveaxis(values[usable], 0, -1).copy()
        ordered.sort()
        places = (ordered.shape[-1] - 1) * np.array([alpha / 2, 1 - alpha / 2])
        bands = Bands(
            ordered[..., int(at)] + at % 1 * (ordered[..., int(at) + 1] - ordered[..., int(at)])
            for at in places
        )
        stable = algebra.are_stable(coefs[usable], np.sqrt(fit._omega.diagonal()))
        bands.reps, bands.failed, bands.unstable = reps, failed, int((~stable).sum())
        if bands.unstable > reps / 10 and fit.is_stable():
            warn(
                f"{bands.unstable:,} of {reps:,} bootstrap replicates are unstable. They are kept, "
                "but so near a unit root the bands are unreliable at long horizons. Consider "
                "differencing the series.",
                InferenceWarning,
            )
        return bands

    def _page(self, title: str, values: Array, first: int, pattern: str) -> Summary:
        names, index = self._fit.names, pd.RangeIndex(first, first + len(values), name="period")
        tables = [
            Table.from_frame(pd.DataFrame(values[:, row], index, names), pattern.format(name))
            for row, name in enumerate(names)
        ]
        return Summary(title, {}, tables, self._cautions)

    def _frame(self, values: Array, first: int) -> pd.DataFrame:
        names = self._fit.names
        columns = pd.MultiIndex.from_product([names, names], names=["response", "impulse"])
        index = pd.RangeIndex(first, first + len(values), name="period")
        return pd.DataFrame(values.reshape(len(values), -1), index, columns)


class ImpulseResponses(_Dynamics):
    """Impulse responses. Every array goes by horizon (from 0), responding series and shock.

    Orthogonal shocks have unit variance. They are those of the Cholesky factor of ``sigma_u``,
    or for an SVAR the structural ones.
    """

    def _kind(self, orth: bool | None, generalized: bool = False) -> tuple[Shocks, str]:
        if generalized:
            return Generalized(), "generalised"
        if self._structural if orth is None else check_choice("orth", orth, (True, False)):
            return self._shocks, "structural" if self._structural else "orthogonalised"
        return Known(np.eye(self._fit.neqs)), "unit"

    @property
    def periods(self) -> int:
        """The last horizon."""
        return self._periods

    @property
    def irfs(self) -> Array:
        """The responses to a unit change in one error."""
        return self._phi.copy()

    @property
    def orth_irfs(self) -> Array:
        """The responses to orthogonal shocks."""
        return self._responses(self._shocks)

    @property
    def svar_irfs(self) -> Array:
        """The same as `orth_irfs`, under statsmodels' name for an SVAR."""
        return self.orth_irfs

    @property
    def generalized(self) -> Array:
        """Pesaran and Shin's responses, Φ_h Σ e_j / √σ_jj, which depend on no ordering."""
        return self._responses(Generalized())

    @property
    def cum_effects(self) -> Array:
        """The running sums of `irfs`."""
        return _cumulative(self._phi)

    @property
    def orth_cum_effects(self) -> Array:
        """The running sums of `orth_irfs`."""
        return _cumulative(self.orth_irfs)

    @property
    def lr_effects(self) -> Array:
        """The limit of `cum_effects`."""
        return self._fit.long_run_effects()

    @property
    def orth_lr_effects(self) -> Array:
        """The limit of `orth_cum_effects`."""
        return np.asarray(self.lr_effects @ self._impact)

    def stderr(self, orth: bool = False, *, generalized: bool = False) -> Array:
        """Return delta-method standard errors, from the covariance of the VAR's fit."""
        return self._errors(self._slopes(self._kind(orth, generalized)[0]))

    def cum_effect_stderr(self, orth: bool = False, *, generalized: bool = False) -> Array:
        """Return those of the running sums."""
        return self._errors(accumulate(self._slopes(self._kind(orth, generalized)[0])))

    def lr_effect_stderr(self, orth: bool = False) -> Array:
        """Return those of their limits."""
        shocks = self._kind(orth)[0]
        slopes = long_run_slopes(self._fit, self._responses(shocks)[0])
        return np.asarray(self._errors([slopes + self.lr_effects @ shocks.slopes(self._fit)])[0])

    def bands(
        self,
        orth: bool = True,
        method: str = "bootstrap",
        reps: int = 999,
        alpha: float = 0.05,
        rng: Seed = 0,
        *,
        cumulative: bool = False,
        generalized: bool = False,
        progress: bool = True,
    ) -> Bands:
        """Return (lower, upper): pointwise limits of level ``1 - alpha``.

        Parameters
        ----------
        orth : bool, default True
            For orthogonal shocks rather than unit errors.
        method : {"bootstrap", "delta", "wild", "kilian"}
            Percentiles from resampled residuals; normal limits from `stderr`; percentiles from
            residuals with random signs, which allows heteroskedasticity; or Kilian's bootstrap
            after bootstrap, which corrects the bias of persistent series. Replicates keep the
            fit's trends, exogenous variables and constraints.
        reps : int, default 999
        alpha : float, default 0.05
        rng : int or Generator, default 0
        cumulative : bool, default False
            For the running sums.
        generalized : bool, default False
            For the generalised responses, in place of those that ``orth`` selects.
        progress : bool, default True
        """
        errors = self.cum_effect_stderr if cumulative else self.stderr
        return self._bands(
            self._kind(orth, generalized)[0],
            _cumulative if cumulative else np.asarray,
            lambda: errors(orth, generalized=generalized),
            (method, reps, alpha, rng, progress),
        )

    def to_frame(
        self, orth: bool | None = None, *, cumulative: bool = False, generalized: bool = False
    ) -> pd.DataFrame:
        """Return a row per horizon and a column per (response, impulse).

        ``orth`` is True by default for an SVAR alone.
        """
        values = self._responses(self._kind(orth, generalized)[0])
        return self._frame(_cumulative(values) if cumulative else values, 0)

    def summary(self) -> Summary:
        """Return the responses to orthogonal shocks as a page that prints."""
        title = f"Responses to {self._kind(True)[1]} shocks"
        return self._page(title, self.orth_irfs, 0, "Response of {}, by shock")

    def plot(
        self,
        orth: bool | None = None,
        *,
        impulse: Any = None,
        response: Any = None,
        cumulative: bool = False,
        generalized: bool = False,
        plot_stderr: bool = True,
        method: str = "delta",
        reps: int = 999,
        alpha: float = 0.05,
        rng: Seed = 0,
        ax: Any = None,
    ) -> Array:
        """Plot responses with bands, and return the Axes: a row per series, a column per shock.

        ``orth`` is True by default for an SVAR alone. ``impulse`` and ``response`` pick series by
        name or position. The other options are those of `bands`.
        """
        series, (shocks, word) = self._fit.model.series, self._kind(orth, generalized)
        rows = series.positions(series.names if response is None else response, "response")
        columns = series.positions(series.names if impulse is None else impulse, "impulse")
        values = self._responses(shocks)
        parts = [_cumulative(values) if cumulative else values]
        title = f"{'Cumulative responses' if cumulative else 'Responses'} to {word} shocks"
        if plot_stderr:
            kind = {"cumulative": cumulative, "generalized": generalized}
            parts += self.bands(shocks is self._shocks, method, reps, alpha, rng, **kind)
            title += f", with {100 * (1 - alpha):g}% {_METHODS[method]} bands"
        shown = [part[:, rows][:, :, columns] for part in parts]
        down, across = ([series.names[i] for i in chosen] for chosen in (rows, columns))
        return plots.responses(shown, down, across, title, ax)


class Decomposition(_Dynamics):
    """The share of each orthogonal shock in the variance of forecast errors."""

    @property
    def periods(self) -> int:
        """The longest forecast horizon."""
        return self._periods + 1

    @property
    def decomp(self) -> Array:
        """The shares, by series, horizon (from 1) and shock."""
        return _shares(self._responses(self._shocks)).swapaxes(0, 1)

    def _share_slopes(self) -> Iterator[Array]:
        responses = self._responses(self._shocks)
        totals = _cumulative(responses**2).sum(axis=2, keepdims=True)
        moves = accumulate(
            2 * r * s for r, s in zip(responses, self._slopes(self._shocks), strict=True)
        )
        for share, total, move in zip(_shares(responses), totals, moves, strict=True):
            yield (move - share * move.sum(axis=2, keepdims=True)) / total

    def stderr(self) -> Array:
        """Return delta-method standard errors, which fail for a share near 0 or 1."""
        return self._errors(self._share_slopes()).swapaxes(0, 1)

    def bands(
        self,
        method: str = "bootstrap",
        reps: int = 999,
        alpha: float = 0.05,
        rng: Seed = 0,
        *,
        progress: bool = True,
    ) -> Bands:
        """Return (lower, upper) like `decomp`, within [0, 1]; see `ImpulseResponses.bands`."""
        options = (method, reps, alpha, rng, progress)
        found = self._bands(self._shocks, _shares, lambda: self.stderr().swapaxes(0, 1), options)
        bands = Bands(limit.swapaxes(0, 1).clip(0, 1) for limit in found)
        vars(bands).update(vars(found))
        return bands

    def to_frame(self) -> pd.DataFrame:
        """Return a row per horizon and a column per (response, impulse)."""
        return self._frame(self.decomp.swapaxes(0, 1), 1)

    def summary(self) -> Summary:
        """Return the shares as a page that prints."""
        shares = self.decomp.swapaxes(0, 1).round(4)
        return self._page("Forecast error variance decomposition", shares, 1, "{}, by shock")

    def plot(self, *, ax: Any = None) -> Array:
        """Plot the shares as stacked bars, and return a column of Axes."""
        return plots.shares(self.decomp, self._fit.names, ax)


def _cumulative(responses: Array) -> Array:
    return np.cumsum(responses, axis=-3)


def _shares(responses: Array) -> Array:
    with np.errstate(all="ignore"):
        squares = _cumulative(responses**2)
        return np.asarray(squares / squares.sum(axis=-1, keepdims=True))
