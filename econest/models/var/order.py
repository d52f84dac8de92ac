"""Information criteria, and the choice of the number of lags."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from econest.data.sample import Sample
from econest.errors import DataError, IdentificationError, check_count, listing
from econest.models.var.series import Series
from econest.numerics.linalg import Cholesky, dependent_columns, triangular
from econest.numerics.types import Array
from econest.report import Displayed, Summary, Table

CRITERIA = ("aic", "bic", "hqic", "fpe")
NORMAL = 1 + np.log(2 * np.pi)
"""Minus twice the mean log density of a standard normal."""


def checked_root(sample: Sample, regressors: Sequence[str], series: Sequence[str]) -> Array:
    """Return R of the QR decomposition of [regressors, series], which must have full rank."""
    root = sample.rows.root(lambda block: np.hstack([block["exog"], block["endog"]]))
    names = [*regressors, *series]
    with np.errstate(all="ignore"):
        gram = root.T @ root
    if not np.isfinite(gram).all():
        raise DataError("The squares of the series overflow. Rescale them.")
    if Cholesky.of(gram, least=1e-9):
        return root
    for column, others in dependent_columns(root, 1e-11 + sample.rounding).items():
        fault = f"is an exact linear combination of {listing(names[i] for i in others)}"
        raise IdentificationError(
            f"{names[column]!r} {fault if others else 'is zero in every period that is used'}, so "
            "the VAR has no unique estimate. Remove a collinear series or exogenous variable; "
            "trend= adds the constant and trends, and a column of dates belongs in dates=."
        )
    return root


def log_determinant(root: Array, width: int, count: int, nobs: int) -> float:
    """Return log|Ω| of the fit on the first ``width`` regressors."""
    rest = triangular(root[width:, -count:])
    return float(2 * np.log(np.abs(rest.diagonal())).sum() - count * np.log(nobs))


def criteria(logdet: float, free: int, width: float, count: int, nobs: int) -> dict[str, float]:
    """Return the criteria, FPE as its logarithm, for ``free`` coefficients, ``width`` a series."""
    return {
        "aic": logdet + 2 * free / nobs,
        "bic": logdet + float(np.log(nobs)) * free / nobs,
        "hqic": logdet + 2 * float(np.log(np.log(nobs))) * free / nobs,
        "fpe": logdet + count * float(np.log((nobs + width) / (nobs - width))),
    }


@dataclass(frozen=True, repr=False)
class LagOrder(Displayed):
    """Lag orders compared on one sample.

    Attributes
    ----------
    aic, bic, hqic, fpe : int
        The order that each criterion chooses.
    nobs : int
    """

    aic: int
    bic: int
    hqic: int
    fpe: int
    nobs: int
    _table: pd.DataFrame

    @property
    def selected_orders(self) -> dict[str, int]:
        """The order that each criterion chooses."""
        return {name: getattr(self, name) for name in CRITERIA}

    @property
    def ics(self) -> dict[str, list[float]]:
        """Each criterion's values, from the shortest order up."""
        return {name: self._table[name].tolist() for name in CRITERIA}

    def summary_frame(self) -> pd.DataFrame:
        """Return each order's log-likelihood, LR test against one lag fewer, and criteria."""
        return self._table.copy()

    def summary(self) -> Summary:
        """Return the comparison as a page that prints."""
        facts = {f"{name.upper()} chooses": lags for name, lags in self.selected_orders.items()}
        shown = self._table.round({"llf": 3, "LR": 3, "p-value": 3})
        note = f"All orders use the same {self.nobs:,} periods. LR tests the last lag of each."
        return Summary("VAR lag order", facts, [Table.from_frame(shown)], [note])


def select_order(series: Series, trend: str, maxlags: int | None) -> LagOrder:
    """Compare all orders up to ``maxlags`` on the periods that the longest leaves."""
    most, count = series.most_lags(trend), len(series.names)
    fixed = len(series.regressors(trend, 0))
    least = 0 if fixed else 1
    if maxlags is None:
        maxlags = max(min(round(12 * (len(series.values) / 100) ** 0.25), most), 1)
    sample = series.sample(trend, check_count("maxlags", maxlags, least))
    root = checked_root(sample, series.regressors(trend, maxlags), series.names)
    nobs, rows = sample.rows.size, {}
    for lags in range(least, maxlags + 1):
        width = fixed + lags * count
        logdet = log_determinant(root, width, count, nobs)
        llf = -nobs * (count * NORMAL + logdet) / 2
        rows[lags] = {"llf": llf, **criteria(logdet, count * width, width, count, nobs)}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("lags")
    table.insert(1, "LR", 2 * table["llf"].diff())
    table.insert(2, "p-value", special.chdtrc(count**2, table["LR"]))
    chosen = {name: int(table[name].idxmin()) for name in CRITERIA}
    with np.errstate(all="ignore"):
        table["fpe"] = np.exp(table["fpe"])
    return LagOrder(**chosen, nobs=nobs, _table=table)
