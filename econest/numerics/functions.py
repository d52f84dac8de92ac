"""Smooth vector functions of the parameters: hypotheses, constraints and derived quantities."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from econest.numerics import derivatives
from econest.numerics.types import Array


class ParameterFunction(ABC):
    """A function a(θ) with a label for each entry. As a restriction it means a(θ) = 0."""

    labels: tuple[str, ...]
    linear: bool = False

    def __len__(self) -> int:
        return len(self.labels)

    @abstractmethod
    def __call__(self, params: Array) -> tuple[Array, Array]:
        """Return the values and their Jacobian."""

    def second(self, params: Array, weights: Array) -> Array:
        """Return the Hessian of ``weights @ a``: zero, unless a subclass is nonlinear."""
        return np.zeros((len(params), len(params)))

    def through(self, basis: Array | None) -> ParameterFunction:
        """Return the same function of γ, where θ = basis @ γ."""
        return self if basis is None else _Composed(self, basis)


class Affine(ParameterFunction):
    """The function R θ − r."""

    linear = True

    def __init__(self, matrix: Array, target: Array, labels: Sequence[str]) -> None:
        self.matrix, self.target, self.labels = matrix, target, tuple(labels)

    @classmethod
    def fixing(
        cls, names: Sequence[str], fixed: Iterable[str], values: Array | float = 0.0
    ) -> Affine:
        """Return the restrictions that set some of the parameters, by name, to values."""
        chosen, positions = list(fixed), {name: position for position, name in enumerate(names)}
        matrix = np.zeros((len(chosen), len(names)))
        matrix[range(len(chosen)), [positions[name] for name in chosen]] = 1.0
        target = np.full(len(chosen), values, dtype=float)
        labels = [f"{name} = {value:g}" for name, value in zip(chosen, target, strict=True)]
        return cls(matrix, target, labels)

    def __call__(self, params: Array) -> tuple[Array, Array]:
        """Return the values and their Jacobian."""
        return self.matrix @ params - self.target, self.matrix


class Numerical(ParameterFunction):
    """A function known by its values alone."""

    def __init__(self, function: Callable[[Array], Array], labels: Sequence[str]) -> None:
        self.function, self.labels = function, tuple(labels)

    def _values(self, params: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.function(params.copy()), dtype=float).reshape(-1)

    def _steps(self, params: Array) -> Array:
        """Choose steps by the size of the terms: a restriction's own value is near zero."""
        values, usual = self._values(params), 1e-3 * np.abs(params)
        with np.errstate(all="ignore"):
            moved = [self._values(params + move) - values for move in np.diag(usual)]
            sizes = np.abs(values) + 1e3 * np.nansum(np.abs(moved), axis=0)
        sizes[~(sizes > 0)] = 1.0
        found = derivatives.steps(lambda p: self._values(p) / sizes, params, unit=1.0)
        return np.asarray(np.minimum(found, np.maximum(usual, 1e-3 * found)))

    def __call__(self, params: Array) -> tuple[Array, Array]:
        """Return the values and their Jacobian."""
        jacobian = derivatives.jacobian(self._values, params, sizes=self._steps(params))
        return self._values(params), jacobian

    def second(self, params: Array, weights: Array) -> Array:
        """Return the Hessian of ``weights @ a``."""
        return derivatives.hessian(self._values, params, None, weights, self._steps(params))


class Stacked(ParameterFunction):
    """Several functions, one after another."""

    def __init__(self, parts: Sequence[ParameterFunction]) -> None:
        self.parts = tuple(parts)
        self.labels = tuple(label for part in parts for label in part.labels)
        self.linear = all(part.linear for part in parts)

    def __call__(self, params: Array) -> tuple[Array, Array]:
        """Return the values and their Jacobian."""
        values, jacobians = zip(*(part(params) for part in self.parts), strict=True)
        return np.concatenate(values), np.vstack(jacobians)

    def second(self, params: Array, weights: Array) -> Array:
        """Return the Hessian of ``weights @ a``."""
        shares = np.split(weights, np.cumsum([len(part) for part in self.parts])[:-1])
        total = np.zeros((len(params), len(params)))
        for part, share in zip(self.parts, shares, strict=True):
            if not part.linear:
                total += part.second(params, share)
        return total


class _Composed(ParameterFunction):
    def __init__(self, inner: ParameterFunction, basis: Array) -> None:
        self.inner, self.basis = inner, basis
        self.labels, self.linear = inner.labels, inner.linear

    def __call__(self, params: Array) -> tuple[Array, Array]:
        values, jacobian = self.inner(self.basis @ params)
        return values, jacobian @ self.basis

    def second(self, params: Array, weights: Array) -> Array:
        inner = self.inner.second(self.basis @ params, weights)
        return np.asarray(self.basis.T @ inner @ self.basis)


def combine(first: ParameterFunction | None, second: ParameterFunction) -> ParameterFunction:
    """Return the restrictions of both, where the first may be absent."""
    return second if first is None else Stacked([first, second])
