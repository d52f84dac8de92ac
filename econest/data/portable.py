"""Users' own functions: callable, picklable by value, and with errors that say whose they are."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from econest.errors import EconestError, SpecificationError
from econest.numerics.types import Array


class ByValue:
    """Holds an object that plain pickle may refuse, such as a lambda or a module."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __getstate__(self) -> bytes:
        import cloudpickle

        return bytes(cloudpickle.dumps(self.value))

    def __setstate__(self, state: bytes) -> None:
        import pickle

        self.value = pickle.loads(state)


class UserFunction:
    """A function that the user supplied as the argument called ``role``."""

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        if not callable(function):
            raise SpecificationError(f"{role} must be a function, not {type(function).__name__}.")
        self._held, self.role = ByValue(function), role

    @property
    def function(self) -> Any:
        """The function itself."""
        return self._held.value

    def __call__(self, params: Array, *others: Any) -> Array:
        """Call it on a copy of the parameters, and return a float array."""
        try:
            with np.errstate(all="ignore"):
                result = self.function(np.array(params), *others)
        except EconestError:
            raise
        except Exception as error:
            shown = np.array2string(np.asarray(params), precision=6, threshold=12)
            raise SpecificationError(
                f"Your function {self.role} raised {type(error).__name__}: {error}. It was given "
                f"the parameters as the array {shown}. Mend it, or set bounds where it is defined."
            ) from error
        try:
            if result is None or np.iscomplexobj(result):
                raise TypeError
            return np.array(result, dtype=float)
        except (TypeError, ValueError):
            raise SpecificationError(
                f"Your function {self.role} returned {type(result).__name__} {result!r:.60}. It "
                "must return real numbers."
            ) from None

    def shaped(self, shape: tuple[int, ...], meaning: str, params: Array, *others: Any) -> Array:
        """Call it, and require a shape; ``meaning`` says what the entries are."""
        result = self(params, *others)
        if np.squeeze(result).shape != tuple(size for size in shape if size != 1):
            raise SpecificationError(
                f"Your function {self.role} returned an array of shape {result.shape}. It must "
                f"return shape {shape}: {meaning}."
            )
        return result.reshape(shape)
