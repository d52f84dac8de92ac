"""The base of the objects that a fit hands back."""

from __future__ import annotations

import inspect
from types import FunctionType

from econest.options import lists_options


class Frozen:
    """An object that never changes, and whose methods list their options when one is misspelt."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in list(vars(cls).items()):
            if isinstance(member, FunctionType) and not name.startswith("_"):
                open_ended = member.__code__.co_flags & inspect.CO_VARKEYWORDS
                setattr(cls, name, member if open_ended else lists_options(member))

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self) or hasattr(type(self), name) or not name.startswith("_"):
            raise AttributeError(
                f"Results never change, so {name!r} cannot be set. For another covariance, use "
                "with_cov(), which returns new results."
            )
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"Results never change, so {name!r} cannot be deleted.")
