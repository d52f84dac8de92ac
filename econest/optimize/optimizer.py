"""What an optimizer is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from econest.numerics.evaluation import Need
from econest.numerics.types import Array
from econest.optimize.problem import Problem


@dataclass(frozen=True)
class Stop:
    """Where an optimizer stopped, and why. Whether that is convergence is judged elsewhere.

    Attributes
    ----------
    point : ndarray
        In the problem's coordinates.
    reason : str
        A clause for the message, shown if the point turns out to be no optimum.
    optima : DataFrame, optional
        The distinct optima that a global search met.
    """

    point: Array
    reason: str = "the optimizer stopped"
    optima: pd.DataFrame | None = None


@dataclass(frozen=True)
class Optimizer(ABC):
    """The base of the optimizers. A subclass writes `maximize`.

    Attributes
    ----------
    name : str
        Shown in the history; the class's name by default.
    needs : str
        The most that it asks of the model: ``"value"``, ``"gradient"``, ``"hessian"``,
        ``"expected"``, ``"opg"`` (scores) or ``"gauss-newton"`` (residuals or moments).
    polish : bool
        Whether the model's own local method should finish the work.
    """

    name: ClassVar[str] = ""
    needs: ClassVar[Need] = "value"
    polish: ClassVar[bool] = False

    @property
    def label(self) -> str:
        """The name under which its iterations appear."""
        return self.name or type(self).__name__

    @abstractmethod
    def maximize(self, problem: Problem, start: Array) -> Stop | Array:
        """Search from ``start``, and return the best point in the problem's coordinates."""
