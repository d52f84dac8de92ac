"""Expressions over columns and parameters, with exact first and second derivatives."""

from econest.data.expression.expression import Expression
from econest.data.expression.parse import UnknownName
from econest.data.expression.program import SecondDerivatives
from econest.data.expression.text import split_top_level

__all__ = ["Expression", "SecondDerivatives", "UnknownName", "split_top_level"]
