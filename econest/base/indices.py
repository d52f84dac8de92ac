"""The indices of a model, and the chain rule from them to its parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from econest.data.sample import Sample
from econest.errors import check_choice
from econest.numerics.jets import Entry, Pairs
from econest.numerics.linalg import tall_product, tall_sum
from econest.numerics.types import Array
from econest.rows.blocks import Block


class IndexLink(NamedTuple):
    """A link, its inverse, and the range of the inverse."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    bounds: tuple[float | None, float | None]


def _same(values: Array) -> Array:
    return values


LINKS = {
    "identity": IndexLink(_same, _same, (None, None)),
    "log": IndexLink(np.log, np.exp, (0.0, None)),
    "logit": IndexLink(special.logit, special.expit, (0.0, 1.0)),
    "atanh": IndexLink(np.arctanh, np.tanh, (-1.0, 1.0)),
}


@dataclass(frozen=True)
class Index:
    """One of the few quantities through which parameters and regressors enter a model.

    Parameters
    ----------
    name : str
        The coefficients of the first index are named by their columns, and those of a later one
        ``name:column``.
    design : str or None, optional
        The name of its matrix: by default ``"exog"`` for the first index, and ``name`` for a later
        one. A later index takes its terms from the formula after a ``|``, or from the argument
        ``exog_<design>``. None makes it one ancillary parameter, such as ``sigma``.
    link : {"identity", "log", "logit", "atanh"}
        The function of the index that is linear in the regressors. An ancillary parameter keeps
        its natural scale, and the link gives its bounds.
    constant : bool, default True
        False leaves out the intercept, as for the scale of a probit.
    """

    name: str
    design: str | None = ""
    link: str = "identity"
    constant: bool = True
    default: float | None = None

    def __post_init__(self) -> None:
        check_choice("link", self.link, LINKS)

    @classmethod
    def known(cls, name: str, default: float) -> Index:
        """Return an index without parameters, such as a censoring limit.

        Its values are those of the model's option ``name``: a number, a column name, a Series or
        an array. ``default`` stands for None.
        """
        return cls(name, None, default=default)

    def values(self, block: Block) -> Array:
        """Return a known index in the rows of a block."""
        return block[self.name][:, 0] if self.name in block else np.array(self.default)


@dataclass(frozen=True)
class IndexMap:
    """Where each index finds its parameters. Derivatives in the indices are keyed by their number.

    Attributes
    ----------
    indices : tuple of Index
        With their designs named. A known index that is one number has it as ``default``.
    spans : tuple of slice
        The parameters of each: the coefficients first, then the ancillary ones.
    names : tuple of str
    """

    indices: tuple[Index, ...]
    spans: tuple[slice, ...]
    names: tuple[str, ...]

    @classmethod
    def of(cls, indices: Sequence[Index], sample: Sample, *, prefixed: bool = False) -> IndexMap:
        """Lay out the parameters; ``prefixed`` names the first index's ``name:column`` too."""
        indices, names = named_designs(indices), list[str]()
        spans = [slice(0, 0)] * len(indices)
        for number, index in sorted(enumerate(indices), key=lambda pair: pair[1].design is None):
            own = [index.name] if index.default is None else []
            if index.design is not None:
                prefix = f"{index.name}:" if number or prefixed else ""
                own = [prefix + column for column in sample.names(index.design)]
            spans[number] = slice(len(names), len(names) + len(own))
            names += own
        return cls(tuple(indices), tuple(spans), tuple(names))

    @property
    def designs(self) -> dict[str, slice]:
        """The coefficients of each design."""
        pairs = zip(self.indices, self.spans, strict=True)
        return {index.design: span for index, span in pairs if index.design is not None}

    @property
    def ancillary(self) -> list[Index]:
        """The indices that are one parameter."""
        return [index for index in self.indices if index.design is None and index.default is None]

    def linear(self, number: int, params: Array, block: Block) -> Array:
        """Return an index before its inverse link. The first one includes any offset."""
        index, own = self.indices[number], params[self.spans[number]]
        if index.default is not None:
            return index.values(block)
        if index.design is None:
            return np.asarray(own[0])
        if index.design not in block:  # new data, for a prediction that does not read it
            return np.array(np.nan)
        values: Array = block[index.design] @ own
        return values + offset_of(block) if number == 0 and has_offset(block) else values

    def jacobian(self, first: Mapping[int, Entry], block: Block) -> Array:
        """Return each row's derivative in the parameters, from its derivatives in the indices."""
        matrix = np.zeros((block.size, len(self.names)), order="F")
        for number, slope in first.items():
            design, column = self.indices[number].design, np.reshape(slope, (-1, 1))
            matrix[:, self.spans[number]] = column if design is None else block[design] * column
        return matrix

    def sums(self, first: Mapping[int, Entry], block: Block, weights: Array | None) -> Array:
        """Return the weighted sum of the rows of `jacobian`; a row for each column of weights."""
        total = np.zeros((*np.shape(weights)[1:], len(self.names)))  # type: ignore[arg-type]
        for number, slope in first.items():
            design, scaled = self.indices[number].design, _by_row(slope, block)
            scaled = scaled if weights is None else weights.T * scaled
            total[..., self.spans[number]] = (
                scaled.sum(axis=-1, keepdims=True)
                if design is None
                else tall_sum(scaled, block[design])
            )
        return total

    def hessian(self, second: Pairs, block: Block, weights: Array | None) -> Array:
        """Return the weighted sum of the rows' second derivatives in the parameters."""
        total = np.zeros((len(self.names),) * 2)
        for (i, j), entry in second.items():
            factor = _by_row(entry, block) if weights is None else entry * weights
            left, right = self.indices[i].design, self.indices[j].design
            if left is None or right is None:
                design = left or right
                part = factor.sum() if design is None else tall_sum(factor, block[design])
                part = np.reshape(part, (-1, 1) if right is None else (1, -1))
            else:
                part = tall_product(block[left], (block[right].T * factor).T)
            total[self.spans[i], self.spans[j]] = part
            total[self.spans[j], self.spans[i]] = part.T
        return total


def _by_row(entry: Entry, block: Block) -> Array:
    whole = isinstance(entry, np.ndarray) and entry.shape == (block.size,)
    return np.asarray(entry) if whole else np.broadcast_to(entry, block.size)


def named_designs(indices: Sequence[Index]) -> list[Index]:
    """Return the indices with the default names of their designs filled in."""
    return [
        replace(index, design=index.name if number else "exog") if index.design == "" else index
        for number, index in enumerate(indices)
    ]


def has_offset(block: Block) -> bool:
    """Tell whether the first index has a part without a coefficient."""
    return "offset" in block or "exposure" in block


def offset_of(block: Block) -> Entry:
    """Return that part: the offset plus the log of the exposure."""
    offset = block["offset"][:, 0] if "offset" in block else 0.0
    return offset + np.log(block["exposure"][:, 0]) if "exposure" in block else offset
