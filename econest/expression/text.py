"""The text of formulas and hypotheses: splitting that respects brackets, and Python's parser."""

from __future__ import annotations

import ast
import re
import threading

QUOTED = r"""`[^`]*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_PIECE = re.compile(rf"{QUOTED}|\W", re.DOTALL)
_PARSING = threading.Lock()


def syntax_tree(source: str) -> ast.Expression:
    """Parse an expression under a lock: in Python 3.11 two threads can corrupt each other's."""
    with _PARSING:
        return ast.parse(source, mode="eval")


def split_top_level(text: str, separator: str) -> list[str]:
    """Split on a space or a mark wherever it stands outside brackets, quotes and backticks.

    As with ``str.split``, the parts keep their spaces and may be empty. Brackets and quotes that
    do not match are left for the parser of each part to report.

    Examples
    --------
    >>> split_top_level("a + f(b, c), `d,e`", ",")
    ['a + f(b, c)', ' `d,e`']
    """
    if separator not in text:
        return [text]
    parts, start, depth = [], 0, 0
    for match in _PIECE.finditer(text):
        piece = match.group()
        if piece == separator and depth == 0:
            parts.append(text[start : match.start()])
            start = match.end()
        elif piece in ("(", "[", "{"):
            depth += 1
        elif piece in (")", "]", "}"):
            depth = max(depth - 1, 0)
    return [*parts, text[start:]]
