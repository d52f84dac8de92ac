"""Saving results to one file, and loading them without fitting again or running its code."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from econest.base.results import Results
from econest.errors import (
    EconestError,
    InferenceWarning,
    SpecificationError,
    held_warnings,
    listing,
    warn,
)
from econest.inference.estimates import Estimates, register_writer
from econest.options import lists_options
from econest.storage import archive
from econest.storage.fits import FitReader, FitWriter

Function = Callable[..., Any]


def _save(results: Estimates, path: str | os.PathLike[str]) -> None:
    writer = FitWriter()
    if not isinstance(results, Results):
        from econest.storage.estimates import fields_of  # It imports the choice models.

        content = writer.encode(fields_of(results), "The estimates")
        archive.write(path, {"functions": {}, "estimates": content}, writer.arrays)
        return
    results.model.rows.require_memory("Saving")
    content = writer.encode(results, "The results")
    # Whatever would stop the file from loading is better found now, while the fit is at hand.
    trial = FitReader(writer.arrays, writer.functions)
    with held_warnings():
        trial.decode(content)
    if trial.drift:
        raise SpecificationError(
            f"{trial.drift[0]} The model depends on something that has changed since the fit, such "
            "as a variable that your function reads. Fit again, and then save."
        )
    needed = {
        name: getattr(function, "__name__", "") for name, function in writer.functions.items()
    }
    archive.write(path, {"functions": needed, "results": content}, writer.arrays)


register_writer(_save)


@lists_options
def load(
    path: str | os.PathLike[str],
    *,
    data: Any = None,
    functions: Mapping[str, Function] | Sequence[Function] | Function | None = None,
) -> Any:
    """Load results, or estimates such as effects, that ``save`` wrote.

    Nothing is fitted again, and no code from the file is run: there is no pickle in it, and its
    formulas must pass an allow-list.

    Parameters
    ----------
    path : str or path
    data : DataFrame, optional
        The frame that was fitted. The file holds only the columns that the model reads; this
        brings back the others, for clusters, ``by=`` and added terms.
    functions : dict, callable or list of callables, optional
        Your own functions and model classes, which a file never holds. A dict's keys are their
        names in the formula, or the arguments that they were given as, such as ``"loglikeobs"``.

    Returns
    -------
    Results or Estimates

    Raises
    ------
    DataError
        If the file is damaged, or comes from a newer format.
    """
    if not (callable(functions) or isinstance(functions, Iterable | None)) or isinstance(
        functions, str
    ):
        raise SpecificationError(
            f"functions must be a function, a list of them or a dict by name, not {functions!r}."
        )
    content, arrays = archive.read(path)
    try:
        reader = FitReader(arrays, _matched(content["functions"], functions), data)
        if "estimates" in content:
            from econest.storage.estimates import rebuilt

            results = rebuilt(reader.decode(content["estimates"]))
        else:
            with held_warnings():
                results = reader.decode(content["results"])
            if not isinstance(results, Results):
                raise TypeError("it holds no results")
    except EconestError:
        raise
    except Exception as error:
        # A manifest that is not what was written may break the rebuilding in any way.
        raise archive.damaged(path, f"{type(error).__name__}: {error}") from error
    if data is not None and not reader.joined:
        raise SpecificationError(
            "This model keeps all the data that it can use, so data= has no use. Omit it."
        )
    if reader.drift and reader.functions:
        raise SpecificationError(
            f"{reader.drift[0]} Pass the very functions that the model was fitted with: "
            f"{listing(reader.functions)}."
        )
    for sentence in reader.drift:
        warn(
            f"{sentence} The estimates are those saved; fit again before new tests.",
            InferenceWarning,
        )
    return results


def _matched(needed: Mapping[str, str], given: Any) -> dict[str, Function]:
    """Pair the functions that a file needs, by role and own name, with those that were handed."""
    if not isinstance(given, Mapping):
        listed = [given] if callable(given) else list(given or ())
        alone = len(listed) == len(needed) == 1
        given = {next(iter(needed)) if alone else getattr(f, "__name__", ""): f for f in listed}
    found = {role: given.get(role, given.get(name)) for role, name in needed.items()}
    if missing := [role for role, function in found.items() if not callable(function)]:
        example = ", ".join(f"{role!r}: ..." for role in needed)
        raise SpecificationError(
            f"These results use your own {listing(missing)}, and a saved file holds no code. Hand "
            f"them over again: ee.load(path, functions={{{example}}})."
        )
    if unused := [key for key in given if key not in (*needed, *needed.values())]:
        raise SpecificationError(
            f"These results do not use {listing(unused)}. Leave it out of functions."
        )
    return found
