"""Models of a choice among several alternatives."""

from econest.models.choice.conditional import ConditionalLogit

__all__ = ["ConditionalLogit"]
