"""A written objective with ``indices=``, which stands on the base of the built-in index models."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Self, TypeVar

import numpy as np

from econest.base.estimator import ExtremumEstimator
from econest.base.indices import Index, IndexMap
from econest.base.linear_model import Eta, LinearIndexModel
from econest.base.nesting import spans_smaller
from econest.data.sample import Sample
from econest.errors import SpecificationError
from econest.expression import Expression
from econest.models.custom.evaluation import in_indices
from econest.models.custom.nesting import NestsByTrial
from econest.models.custom.written import WrittenModel
from econest.numerics.types import Array
from econest.rows.blocks import Block

M = TypeVar("M", bound=WrittenModel)


class IndexedModel(WrittenModel, LinearIndexModel, NestsByTrial):
    """What ``indices=`` adds to `MLE`, `MEstimator` and `NLLS`."""

    @property
    def expression(self) -> Expression:
        """The expression that is fitted."""
        raise self._lacks("expression")

    @property
    def index_map(self) -> IndexMap:
        """Which parameters belong to each index."""
        return self.layout

    @property
    def endog(self) -> Array:
        """The outcome in the rows that are used, if the model has one."""
        if "endog" not in self.rows:
            raise AttributeError(f"{self.title} has no endog: its expression names the outcome.")
        return super().endog

    def own_indices(self) -> list[Index]:
        """Return the indices, and then each free parameter as an index of its own."""
        return self.unknowns.indices

    def setup(self, sample: Sample) -> None:
        """Check the indices, and name the parameters."""
        self.lay_out(self.checked(sample))
        vars(self)["targets"] = tuple(self.means)

    def lay_out(self, sample: Sample) -> None:
        """Name the parameters for a sample that has been checked."""
        self.layout = self.mapped(sample)
        start, bounds = self.unknowns.settings(self.layout.names)
        self.parameterise(start, sample, bounds=bounds)

    def outcomes(self, which: Hashable) -> Mapping[Hashable, Hashable]:
        """Check ``which``, and return it as the lone outcome."""
        self.target_of(which)
        return {None: next(iter(self.means)) if which is None else which}

    def prediction(self, which: Hashable, eta: Eta, block: Block) -> Array:
        """Return a mean from the indices, with its derivatives if they are jets."""
        return in_indices(self.target_of(which), eta, block)

    def interval_scale(self, which: Hashable) -> None:
        """Return None: no one index carries the uncertainty of a prediction."""

    def conditioned(self) -> tuple[Self, Array | None]:
        """Return the model on orthonormal regressors, with the start values carried over."""
        working, basis = super().conditioned()
        if basis is not None:
            working._start = np.linalg.solve(basis, self._start)
        return working, basis

    def check_nests(self, smaller: ExtremumEstimator) -> bool:
        """Confirm by trial or, for the same expression, that each index spans the smaller one."""
        if NestsByTrial.check_nests(self, smaller):
            return True
        if not isinstance(smaller, IndexedModel):
            return False
        mine, theirs = self.expression, smaller.expression
        if (mine.text.split(), mine.parameters) != (theirs.text.split(), theirs.parameters):
            return False
        return spans_smaller(self.sample, self.layout, smaller.sample, smaller.layout)


def indexed_class(
    cls: type[M], indexed: type[IndexedModel], options: Mapping[str, object]
) -> type[M]:
    """Return the class that ``cls.from_formula`` makes: ``indexed``, if it is given indices."""
    indices = options.get("indices")
    if not (isinstance(indices, Mapping) and indices) or issubclass(cls, indexed):
        return cls
    if not issubclass(indexed, cls):
        raise SpecificationError(
            f"{cls.__name__} is a subclass of your own, and cannot take indices. Subclass "
            f"{indexed.__module__}.{indexed.__name__}, or MultiIndexModel."
        )
    return indexed
