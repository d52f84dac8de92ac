"""Models and results as JSON: the call that made the model, and what the fit found."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from econest.base.estimator import ExtremumEstimator
from econest.base.results import Results
from econest.data.design.scope import sealed
from econest.data.foreign import is_arrow_table
from econest.data.frames import SAVED, align, is_frame, snapshot
from econest.data.portable import UserFunction
from econest.draws import Draws
from econest.errors import DataError, SpecificationError
from econest.expression import Expression
from econest.inference.covariance import Covariance, Request
from econest.inference.estimates import Estimates
from econest.inference.forms import FORMS
from econest.inference.hypotheses import Written
from econest.inference.labelled import Origin
from econest.inference.meat import Clusters
from econest.inference.resampling import Scheme
from econest.inference.satterthwaite import Satterthwaite
from econest.inference.serial import Kernel
from econest.inference.solution import Solution
from econest.models import import_all
from econest.numerics.functions import Affine, Numerical, Stacked
from econest.optimize.history import Log, Optimization
from econest.storage.values import Reader, Writer

# The format's name for each small record, its class, and the fields that rebuild it, in order.
_RECORDS: dict[str, tuple[type, tuple[str, ...]]] = {
    "draws": (Draws, ("n", "scheme", "rng")),
    "clusters": (Clusters, ("codes", "names")),
    "kernel": (Kernel, ("name", "maxlags", "pooled")),
    "scheme": (Scheme, ("reps", "seed", "clusters", "block_length")),
    "request": (Request, ("name", "options")),
    "covariance": (
        Covariance,
        ("inner", "words", "basis", "pinned", "notes", "remarks", "degrees"),
    ),
    "satterthwaite": (Satterthwaite, ("codes", "kept", "linked", "signs")),
    "origin": (Origin, ("cov_type", "df", "nobs", "converged", "fit")),
    "affine": (Affine, ("matrix", "target", "labels")),
    "numerical": (Numerical, ("function", "labels")),
    "stacked": (Stacked, ("parts",)),
    "expression": (Expression, ("text", "parameters")),
    "written": (Written, ("expression", "label")),
}
_OPTIMIZATION = (
    *("method", "converged", "criterion", "message", "evaluations", "condition"),
    *("flat", "active_bounds", "found"),
)


def _strings(value: Any) -> Iterator[str]:
    """Yield the text among an argument's parts: any of it may name a column."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _strings(item)


def _used_columns(model: ExtremumEstimator, arguments: Mapping[str, Any]) -> Any:
    """Return the ``data`` argument less the columns that the model never reads."""
    data, sample = arguments["data"], model.sample
    if not sample.columns or not (
        is_frame(data) or is_arrow_table(data) or isinstance(data, Mapping)
    ):
        return data
    if any(callable(value) for value in arguments.values()):
        return data
    frame = snapshot(data)
    named = {*sample.columns, *_strings([v for name, v in arguments.items() if name != "data"])}
    # A vector of the caller's that a formula names is in the model's frame alone.
    extra = {
        n: sample.frame[n].array for n in sample.columns if n not in frame and n in sample.frame
    }
    return frame.loc[:, frame.columns.get_level_values(0).isin(named)].assign(**extra)


class FitWriter(Writer):
    """Also encodes models, results and their records.

    Attributes
    ----------
    functions : dict
        The user's functions and classes, by the name under which `load` must be handed them.
    """

    def __init__(self) -> None:
        super().__init__()
        self.functions: dict[str, Any] = {}

    def other(self, value: Any, name: str) -> Any:
        """Encode what is no plain value."""
        if isinstance(value, Results):
            return {"results": self._fields(self._results(value))}
        if isinstance(value, Estimates):
            parts = (value._values, value._names, value._covariance, value._origin, value._heading)
            return {"estimates": [self.encode(part, name) for part in parts]}
        if isinstance(value, ExtremumEstimator):
            return {"model": self._fields(self._model(value))}
        for kind, (cls, fields) in _RECORDS.items():
            if type(value) is cls:
                return {"record": [kind, [self.encode(getattr(value, f), name) for f in fields]]}
        if isinstance(value, UserFunction):
            return {"guarded": self.other(value.function, "constraints")}
        if isinstance(value, np.ufunc) and value is vars(np).get(value.__name__, 0):
            return {"ufunc": str(value.__name__)}
        if callable(value):
            while self.functions.setdefault(name, value) is not value:
                name += "_"
            return {"function": [name, getattr(value, "__name__", "")]}
        return super().other(value, name)

    def _fields(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self.encode(value, name) for name, value in fields.items()}

    def _model(self, model: ExtremumEstimator) -> dict[str, Any]:
        cls = vars(type(model)).get("saved_as") or type(model)
        specification = model.specification
        if specification is None:
            raise SpecificationError(
                f"This {cls.__name__} does not know the call that made it, so it cannot be saved. "
                "Mark its constructor with @ee.constructor, or pickle the results."
            )
        arguments = {**specification.arguments, **model.saved_arguments()}
        for name, held in specification.arguments.items():
            if isinstance(held, ExtremumEstimator) and held.sample.columns:
                # A model that wraps another may read more of its columns, such as instruments.
                named = _strings(list(specification.arguments.values()))
                columns = (*held.sample.columns, *model.sample.columns, *named)
                arguments[name] = twin = copy.copy(held)
                twin.sample = dataclasses.replace(held.sample, columns=columns)
        if "data" in arguments:
            arguments["data"] = _used_columns(model, arguments)
        own = _shipped().get(cls.__name__) is not cls
        return {
            "class": {cls.__name__: cls} if own else cls.__name__,
            "constructor": specification.constructor,
            "arguments": arguments,
            "names": model.sample.borrowed.value if model.sample.borrowed else {},
        }

    def _results(self, results: Results) -> dict[str, Any]:
        solution, optimization = results._checked, results.optimization
        log = optimization.log
        return {
            "model": results.model,
            "state": results.model.fitted_state(),
            "names": results._names,
            "params": solution.params,
            "objective": solution.value,
            "constraints": solution.restriction,
            "request": results._request,
            "covariance": vars(results).get("_covariance"),
            "use_t": results._use_t,
            "optimization": {field: getattr(optimization, field) for field in _OPTIMIZATION},
            "steps": log.entries,
            "path": np.reshape(log.points, (len(log.points), len(log.names))),
        }


def _shipped() -> dict[str, type[ExtremumEstimator]]:
    import_all()
    found, pending = {}, [ExtremumEstimator]
    while pending:
        cls = pending.pop()
        pending += cls.__subclasses__()
        if cls.__module__.startswith("econest.models."):
            found[cls.__name__] = cls
    return found


class FitReader(Reader):
    """Also rebuilds models and results. It calls only constructors, under the allow-list.

    Attributes
    ----------
    drift : list of str
        A sentence for each fit whose objective or constraints are no longer those saved.
    """

    def __init__(self, arrays: Any, functions: Mapping[str, Any], data: Any = None) -> None:
        super().__init__(arrays)
        self.functions, self.data = functions, data
        self.drift: list[str] = []
        self.joined = False

    def _read_record(self, parts: Any) -> Any:
        return _RECORDS[parts[0]][0](*self._each(parts[1]))

    def _read_function(self, parts: Any) -> Any:
        return self.functions[parts[0]]

    def _read_guarded(self, node: Any) -> UserFunction:
        return UserFunction(self.decode(node), "constraints")

    def _read_ufunc(self, name: str) -> np.ufunc:
        found = vars(np)[name]
        if not isinstance(found, np.ufunc):
            raise TypeError(f"{name} is no ufunc")
        return found

    def _read_estimates(self, parts: Any) -> Estimates:
        *others, heading = self._each(parts)
        return Estimates(*others, heading=heading)

    def _read_model(self, fields: Any) -> ExtremumEstimator:
        named, arguments = self.decode(fields["class"]), self.decode(fields["arguments"])
        cls = _shipped()[named] if isinstance(named, str) else next(iter(named.values()))
        if not (isinstance(cls, type) and issubclass(cls, ExtremumEstimator)):
            raise SpecificationError(f"functions must give a model's class for {list(named)}.")
        if not getattr(getattr(cls, fields["constructor"]), "is_constructor", False):
            raise TypeError("the model's constructor is not one")
        if isinstance(arguments.get("data"), pd.DataFrame):
            if self.data is None:
                arguments["data"].attrs[SAVED] = True
            else:
                arguments["data"], self.joined = _joined(arguments["data"], self.data), True
        make = cls if fields["constructor"] == "__init__" else getattr(cls, fields["constructor"])
        with sealed(self.decode(fields["names"]), trusted=False):
            model: ExtremumEstimator = make(**arguments)
        return model

    def _read_results(self, encoded: Any) -> Results:
        fields = {name: self.decode(node) for name, node in encoded.items()}
        model = fields["model"].with_state(fields["state"])
        names, params = fields["names"], fields["params"]
        if names != model.param_names or params.shape != (len(names),):
            raise ValueError("the parameters are not the model's")
        log = Log(model.param_names)
        log.entries, log.points = fields["steps"], list(fields["path"])
        optimization = Optimization(log=log, **fields["optimization"])
        solution = Solution.at(model, params, fields["constraints"], optimization)
        if not np.isclose(solution.value, fields["objective"], rtol=1e-7, atol=1e-12):
            self.drift.append(
                f"At the saved estimate the objective is now {solution.value:.10g}, but it was "
                f"{fields['objective']:.10g}."
            )
        if self.functions and not _constraints_hold(solution):
            self.drift.append("At the saved estimate the constraints no longer hold.")
        request = fields["request"]
        if request.name not in FORMS:
            raise ValueError("the covariance is of an unknown kind")
        results: Results = model.results_class(solution, request, fields["use_t"])
        if fields["covariance"] is not None:
            vars(results)["_covariance"] = fields["covariance"]
        return results


def _constraints_hold(solution: Solution) -> bool:
    if solution.restriction is None:
        return True
    values, jacobian = solution.restriction.through(solution.basis)(solution.point)
    sizes = np.abs(jacobian) @ (np.abs(solution.point) + solution.scale)
    return bool((np.abs(values) <= 1e-6 * sizes).all())


def _joined(saved: pd.DataFrame, data: Any) -> pd.DataFrame:
    """Return the saved columns with the rest of the user's frame, if it is the same frame."""
    whole = align(snapshot(data), saved.index, "data")
    for name in saved.columns.intersection(whole.columns):
        old, new = (frame[name].astype(object) for frame in (saved, whole))
        absent = old.isna().to_numpy()
        if not (np.array_equal(absent, new.isna()) and np.array_equal(old[~absent], new[~absent])):
            raise DataError(
                f"The column {name!r} of data differs from the one that was saved. Pass the frame "
                "that the model was fitted on, or drop that column from it."
            )
    return pd.concat([saved, whole.loc[:, ~whole.columns.isin(saved.columns)]], axis=1)
