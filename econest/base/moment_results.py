"""The results of any estimator by moments."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from econest.base.results import Results
from econest.errors import IdentificationError
from econest.inference.statistic import Test, two_sided
from econest.numerics.types import Array
from econest.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MomentResults(Results):
    """The results of GMM, minimum distance or simulated moments."""

    _lr_name = "Distance (LR)"

    @property
    def weight_matrix(self) -> pd.DataFrame:
        """The weight W of the last step."""
        names = list(self.model.moment_names)
        return pd.DataFrame(self.model.weight, names, names, copy=True)

    def _influence(self, weight: Array) -> tuple[Array, Array]:
        """Return Λ = −(G′WG)⁻¹G′W under any constraints, and G, in working coordinates."""
        solution = self._checked
        jacobian = solution.working.moment_jacobian(solution.point)  # type: ignore[attr-defined]
        inverse = solution.inverse(jacobian.T @ weight @ jacobian)
        if inverse is None:
            raise IdentificationError(
                "The Jacobian of the moments is short of rank at the estimate. See diagnostics()."
            )
        return -inverse @ jacobian.T @ weight, jacobian

    def j_test(self) -> Test:
        """Test the over-identifying restrictions by Hansen's J, which is χ² if they hold.

        Under an efficient weight J = n ḡ′Wḡ. Under another it is the general form, in which the
        part of ḡ that the parameters could absorb is taken out, so units never matter.
        """
        model = self._checked.model
        df = len(self.model.moment_names) - self._solution.n_free
        statistic = -2 * self._solution.value if df else 0.0
        if df and "identity" not in model.offers:
            variance = self.model.variance(self._values)
            weight = self.model.weighting.invert(variance, self.model.moment_names)
            influence, jacobian = self._influence(weight)
            gaps = self.model.gaps(self._values)
            rest = gaps + jacobian @ influence @ gaps
            statistic = self.nobs * float(rest @ weight @ rest)
        notes = () if df else ("The model is exactly identified, so there is nothing to test.",)
        return Test("J", "all the moment conditions hold", statistic, df, notes=notes)

    def moments(self) -> pd.DataFrame:
        """Return each moment's mean at the estimate, with its error, z statistic and p-value.

        The errors allow for the estimation of the parameters, so a moment that the estimate fits
        exactly has no test.
        """
        influence, jacobian = self._influence(self.model.weight)
        rest = np.eye(len(jacobian)) + jacobian @ influence
        variance = self.model.variance(self._values) / self.nobs
        left = ((rest @ variance) * rest).sum(axis=1)
        errors = np.sqrt(np.where(left > 1e-12 * variance.diagonal(), left, np.nan))
        gaps = self.model.gaps(self._values)
        table = {
            "mean": gaps,
            "std err": errors,
            "z": gaps / errors,
            "P>|z|": two_sided(gaps / errors, None),
        }
        return pd.DataFrame(table, index=list(self.model.moment_names))

    def sensitivity(self, standardize: bool = False) -> pd.DataFrame:
        """Return Λ = −(G′WG)⁻¹G′W: how each estimate moves with each moment.

        This is the measure of Andrews, Gentzkow and Shapiro (2017).

        Parameters
        ----------
        standardize : bool, default False
            Measure both in their own standard errors.
        """
        influence, basis = self._influence(self.model.weight)[0], self._solution.basis
        influence = influence if basis is None else basis @ influence
        if standardize:
            spread = np.sqrt(self.model.variance(self._values).diagonal() / self.nobs)
            influence = (
                influence * spread / np.where(self._errors > 0, self._errors, np.nan)[:, None]
            )
        return pd.DataFrame(influence, list(self._names), list(self.model.moment_names))

    def plot_sensitivity(
        self, names: str | list[str] | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Plot the standardised `sensitivity` of some or all estimates, and return the Axes."""
        table = self.sensitivity(standardize=True).iloc[self._positions(names or self._names)]
        return plots.bars(table.T, xlabel="Moment", ylabel="Standardised sensitivity", ax=ax)

    def _overidentification(self) -> Test | None:
        try:
            test = self.j_test()
        except IdentificationError:
            return None
        return test if test.df else None

    @property
    def statistics(self) -> dict[str, float]:
        """The figures that `econest.compare` puts under its column."""
        test = self._overidentification()
        return {
            **super().statistics,
            **({"j": test.statistic, "j_pvalue": test.pvalue} if test else {}),
        }

    def _fit_facts(self) -> dict[str, object]:
        weighting = self.model.weighting
        facts: dict[str, object] = {
            "Moments": len(self.model.moment_names),
            "Steps": {"cue": "continuously updated"}.get(weighting.steps, weighting.steps),
            "Weight": weighting.kind + ", centred" * weighting.center
            if weighting.steps != 1
            else "fixed",
        }
        if test := self._overidentification():
            facts.update({f"J, {test.distribution}": test.statistic, "Prob > J": test.pvalue})
        return facts
