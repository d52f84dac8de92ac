"""Forecasts, their intervals, and simulation."""

from __future__ import annotations

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from econest.data.frames import find_column, is_frame
from econest.data.periods import as_dates, check_consecutive, following
from econest.errors import DataError, SpecificationError, check_choice, check_count, listing
from econest.inference.statistic import critical_value
from econest.models.var import algebra, plots
from econest.models.var.process import Process
from econest.models.var.series import as_table, design, deterministic, numbers
from econest.numerics.limits import check_limit
from econest.numerics.seeds import generator
from econest.numerics.types import Array, Seed
from econest.options import lists_options
from econest.report import Displayed, Summary, Table


class ForecastInterval(Displayed, tuple[Any, Any, Any]):
    """The tuple (forecast, lower, upper), which prints as a table.

    Attributes
    ----------
    alpha : float
    parameter_uncertainty : bool
        Whether the limits allow for the error in the estimates.
    """

    alpha: float
    parameter_uncertainty: bool

    @classmethod
    def of(cls, parts: list[Any], alpha: float, parameter_uncertainty: bool) -> Self:
        """Return the interval with these three parts."""
        interval = cls(parts)
        interval.alpha, interval.parameter_uncertainty = alpha, parameter_uncertainty
        return interval

    point_forecast = property(lambda self: self[0], doc="The forecasts.")
    forc_lower = property(lambda self: self[1], doc="The lower limits.")
    forc_upper = property(lambda self: self[2], doc="The upper limits.")

    @property
    def _heading(self) -> str:
        included = "included" if self.parameter_uncertainty else "not included"
        level = f"{100 * (1 - self.alpha):g}%"
        return f"Forecasts with {level} intervals, parameter uncertainty {included}"

    def summary_frame(self) -> pd.DataFrame:
        """Return a row for each series and period."""
        parts = zip(("forecast", "lower", "upper"), self, strict=True)
        return pd.DataFrame({name: pd.DataFrame(part).unstack() for name, part in parts})

    def summary(self) -> Summary:
        """Return the forecasts as a page that prints."""
        return Summary(self._heading, {}, [Table.from_frame(self.summary_frame())])


class _Path(NamedTuple):
    values: Array
    regressors: Array
    dates: pd.Index | None


class Forecasts(Process):
    """The forecasts of a fitted VAR."""

    def _origin_of(self, y: Any) -> tuple[Array, int, pd.Index | None]:
        """Return the last observations, the number of periods up to them, and their labels."""
        series = self.model.series
        before, index = len(series.values), series.index if series.labelled else None
        if y is None:
            return series.values[before - self.k_ar :], before, index
        if np.isscalar(y):
            raise SpecificationError(f"The first argument, y, holds observations. Use steps={y!r}.")
        if np.ndim(y) == 1 and self.neqs > 1:
            y = y.to_frame().T if isinstance(y, pd.Series) else [y]
        values = _matrix(y, series.names, "y", named=series.labelled)
        last = values[len(values) - self.k_ar :]
        if len(values) < max(self.k_ar, 1) or np.isnan(last).any():
            raise DataError(f"y must end with {self.k_ar} complete row(s), one for each lag.")
        if not isinstance(y, pd.DataFrame):
            return last, before, None
        check_consecutive(y.index, "A forecast")
        dates = as_dates(y.index)
        end, known = (y.index if dates is None else dates)[-1], series.index
        if end not in known and (dates is None) == (as_dates(known) is None):
            known = known.append(following(known, len(y) + 100))
        if end in known and known.is_unique:
            at = known.get_loc(end) + 1
            # Row numbers may have been reset, so inside the sample the values must agree too.
            if dates is not None or at > before or (series.values[at - 1] == values[-1]).all():
                return last, at, known[:at] if at > 1 else None
        if "t" in self.trend:
            raise DataError(
                f"y ends at {end}, which matches no period in or after the sample, so the trend "
                "is unknown. Label y as the data, or pass an array to start at the sample's end."
            )
        return last, before, dates if dates is not None and len(dates) > 1 else pd.RangeIndex(2)

    def _future_exog(self, given: Any, steps: int, index: pd.Index | None) -> Array:
        names = self.model.series.exog_names
        if not names:
            if given is not None:
                raise SpecificationError("This VAR has no exog. Leave exog_future out.")
            return np.empty((steps, 0))
        if given is None:
            raise DataError(
                f"A forecast needs the future values of {listing(names)}. Pass exog_future with "
                f"{steps} row(s)."
            )
        values = _matrix(given, names, "exog_future", named=names[0] != "exog0")
        dates = as_dates(given.index) if isinstance(given, pd.Series | pd.DataFrame) else None
        if dates is not None and index is not None and as_dates(index) is not None:
            check_consecutive(dates, "exog_future")
            if index[0] not in dates:
                raise DataError(
                    f"exog_future has no row for {index[0]}, the first period to forecast. Label "
                    "it like the data, or pass .to_numpy() if its rows are the right ones."
                )
            values = values[int(np.argmax(dates == index[0])) :][:steps]
        if len(values) != steps or np.isnan(values).any():
            raise DataError(
                f"exog_future has {(~np.isnan(values).any(axis=1)).sum()} complete row(s) for "
                f"{steps} step(s). Give {listing(names)} for each step."
            )
        return values

    def _path(self, y: Any, steps: int, exog_future: Any) -> _Path:
        last, before, past = self._origin_of(y)
        steps = check_count("steps", steps)
        index = None if past is None else following(past, steps)
        fixed = deterministic(self.trend, before, self._future_exog(exog_future, steps, index))
        inputs = (fixed @ self.coefs_exog.T)[:, :, None]
        path = algebra.recursion(self.coefs, last, inputs)[:, :, 0]
        return _Path(path[self.k_ar :], design(path, fixed, self.k_ar), index)

    def _dated(self, values: Array, index: pd.Index | None) -> Any:
        return values if index is None else pd.DataFrame(values, index, self.names)

    def forecast(self, y: Any = None, steps: int = 1, exog_future: Any = None) -> Any:
        """Forecast the series, a row per step.

        Parameters
        ----------
        y : DataFrame or array, optional
            Observations whose last p rows start the forecast: the sample by default. A trend
            continues from a frame's last date, and for an array from the end of the sample.
        steps : int, default 1
        exog_future : DataFrame or array, optional
            The exogenous variables in each step, matched by name and date where it has them.

        Returns
        -------
        DataFrame or ndarray
            A frame on the following dates; an array if the observations are one.
        """
        path = self._path(y, steps, exog_future)
        self._doubts("its forecasts do not settle down")
        return self._dated(path.values, path.dates)

    def forecast_interval(
        self,
        y: Any = None,
        steps: int = 1,
        alpha: float = 0.05,
        exog_future: Any = None,
        *,
        parameter_uncertainty: bool = False,
    ) -> ForecastInterval:
        """Return (forecast, lower, upper), with limits for normal errors.

        Parameters
        ----------
        y, steps, exog_future
            As in `forecast`.
        alpha : float, default 0.05
        parameter_uncertainty : bool, default False
            Add the delta-method variance of the forecast, from the fit's covariance, to `mse`.
        """
        path, reach = self._path(y, steps, exog_future), critical_value(alpha, None)
        self._doubts("its forecasts do not settle down and their intervals may be too narrow")
        variances = self.mse(steps).diagonal(0, 1, 2).copy()
        if check_choice("parameter_uncertainty", parameter_uncertainty, (True, False)):
            responses, jacobian = self.ma_rep(steps), np.zeros((self.neqs, len(self._names)))
            for step in range(steps):
                slopes = np.tensordot(responses[step::-1], path.regressors[: step + 1], (0, 0))
                jacobian[:, : self._pi.size] = slopes.reshape(self.neqs, -1)
                variances[step] += self._covariance.variances(jacobian)
        parts = [path.values + side * reach * np.sqrt(variances) for side in (0, -1, 1)]
        dated = [self._dated(part, path.dates) for part in parts]
        return ForecastInterval.of(dated, alpha, parameter_uncertainty)

    def mse(self, steps: int) -> Array:
        """Return each step's covariance of forecast errors, Σ Φ_i Σ_u Φ_i′, at known parameters."""
        responses = self.orth_ma_rep(check_count("steps", steps) - 1)
        with np.errstate(all="ignore"):
            return np.cumsum(responses @ algebra.flip(responses), axis=0)

    def forecast_cov(self, steps: int = 1, method: str = "mse") -> Array:
        """Return `mse`; ``"auto"`` adds the error of the estimates, averaged over origins.

        That is Lütkepohl's Ω(h)/T, for a stable VAR with at most a constant and no constraints.
        """
        total = self.mse(steps)
        if check_choice("method", method, ("mse", "auto")) == "mse":
            return total
        fixed, count = self.model.k_exog, self.neqs
        if fixed > (self.trend != "n") or self._solution.restriction or not self._request.classical:
            raise SpecificationError(
                "method='auto' takes no trend, exog, constraints or robust covariance. Use "
                "forecast_interval(parameter_uncertainty=True)."
            )
        self._require_stable("its regressors have no moments to average over")
        # The regressors move on by this matrix; in their orthonormal basis traces are dot products.
        upper, advance = self.model.root[:-count, :-count], np.eye(len(self._pi), k=count)
        advance[:fixed] = np.eye(fixed, len(advance))
        advance[:, fixed : fixed + count] = self._pi[:, : len(advance) - fixed]
        advance = upper @ advance @ algebra.inverse(upper)
        powers = np.array([np.linalg.matrix_power(advance, i).ravel() for i in range(steps)])
        traces, responses = powers @ powers.T / self.nobs, self.orth_ma_rep(steps)
        for step in range(steps):
            back = responses[step::-1]
            mixed = np.tensordot(traces[: step + 1, : step + 1], back, 1)
            total[step] += (mixed @ algebra.flip(back)).sum(axis=0)
        return total

    def plot_forecast(
        self,
        steps: int,
        alpha: float = 0.05,
        plot_stderr: bool = True,
        *,
        exog_future: Any = None,
        parameter_uncertainty: bool = False,
        history: int | None = None,
        ax: Any = None,
    ) -> Array:
        """Plot each series with its forecast, and return a column of Axes.

        ``history`` is the number of past periods shown: by default 40, or five times ``steps``.
        The other arguments are those of `forecast_interval`.
        """
        found = self.forecast_interval(
            None, steps, alpha, exog_future, parameter_uncertainty=parameter_uncertainty
        )
        shown = max(40, 5 * steps) if history is None else check_count("history", history)
        index = self.model.series.index
        if as_dates(index) is None and not (index.dtype.kind == "i" and index[0] < index[-1]):
            index = pd.RangeIndex(len(index))
        past = pd.DataFrame(self.endog, index, self.names).iloc[-shown:]
        parts = [np.asarray(part) for part in found[: 3 if plot_stderr else 1]]
        title = found._heading if plot_stderr else "Forecasts"
        return plots.forecasts(past, following(index, steps), parts, title, ax)

    @lists_options
    def simulate_var(
        self,
        steps: int | None = None,
        offset: Any = None,
        rng: Seed = 0,
        initial_values: Any = None,
        nsimulations: int | None = None,
    ) -> Array:
        """Simulate the series with normal errors of covariance `sigma_u`.

        Parameters
        ----------
        steps : int, optional
            The number of periods, the p initial ones included. By default the rows of ``offset``;
            else 1,000, or `nobs` if there are trends or exogenous variables.
        offset : array, optional
            A row per period that replaces the deterministic and exogenous part of the equations.
        rng : int or Generator, default 0
        initial_values : array, optional
            The first p rows, or one row for them all: by default those of the data.
        nsimulations : int, optional
            Return this many paths along a first axis.
        """
        series, lags, count = self.model.series, self.k_ar, self.neqs
        if steps is None:
            usual = self.nobs if self.model.k_exog > (self.trend != "n") else 1000
            steps = len(offset) if np.ndim(offset) == 2 else usual
        steps = check_count("steps", steps, lags + 1)
        reps = 1 if nsimulations is None else check_count("nsimulations", nsimulations)
        size = steps * reps * count
        check_limit("draws", size, f"The paths have {size:,} values", "Simulate fewer")
        if offset is None:
            if series.exog_names and steps > len(series.exog):
                raise DataError(
                    f"exog is known for {len(series.exog):,} periods, not {steps:,}. Simulate "
                    "fewer, or pass its part of the equations as offset."
                )
            exog = series.exog[:steps] if series.exog_names else np.empty((steps, 0))
            offset = deterministic(self.trend, 0, exog) @ self.coefs_exog.T
        first = series.values[:lags] if initial_values is None else initial_values
        offset = _filled(offset, (steps, count), "offset")
        noise = generator(rng).standard_normal((reps, steps - lags, count)).transpose(1, 2, 0)
        inputs = algebra.cholesky(self._sigma) @ noise + offset[lags:, :, None]
        self._doubts("its simulated paths explode or wander")
        paths = algebra.recursion(
            self.coefs, _filled(first, (lags, count), "initial_values"), inputs
        )
        return paths[:, :, 0] if nsimulations is None else paths.transpose(2, 0, 1)


def _matrix(given: Any, names: tuple[str, ...], role: str, *, named: bool) -> Array:
    """Return columns by name where both sides have names, and otherwise by position."""
    table = as_table(given, role, role + "[{}]")
    if named and (is_frame(given) or isinstance(given, dict)):
        table = table.rename(columns=str)
        table = pd.concat([find_column(table, name, role) for name in names], axis=1)
    if table.shape[1] != len(names):
        raise DataError(f"{role} has {table.shape[1]} column(s). Give {listing(names)}.")
    return numbers(table)


def _filled(given: Any, shape: tuple[int, int], role: str) -> Array:
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), shape)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise DataError(f"{role} must be finite numbers of shape {shape}, or one such row.")
    return values
