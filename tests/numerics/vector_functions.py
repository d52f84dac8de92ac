"""A kernel that applies each of the vector functions to an array."""

import numpy as np

from econest.numerics.compiled import functions
from econest.numerics.compiled.vectors import LANES, across, kernel, vectors


@kernel
def _apply(values, out):
    for step in range(out.shape[1]):
        x = across(values, step * LANES)
        out[0, step], out[1, step] = functions.exp(x), functions.log(x)
        out[2, step] = functions.normal_quantile(x)
        out[3, step], out[4, step], out[5, step] = functions.log_normal_cdf(x)
        out[6, step], out[7, step], out[8, step] = functions.log_logistic_cdf(x)


@kernel
def _powers(values, out):
    for step in range(out.shape[0]):
        out[step] = across(values, step * LANES)
        out[step] = functions.exp2(out[step])


def powers_of_two(values, dtype):
    out = vectors(-(-len(values) // LANES), dtype=dtype)
    _powers(np.asarray(values, dtype=float), out)
    return out.array.ravel()[: len(values)]


def evaluate(values):
    out = vectors(9, -(-len(values) // LANES))
    _apply(np.asarray(values, dtype=float), out)
    exp, log, quantile, *rest = out.array.reshape(9, -1)[:, : len(values)]
    return {"exp": exp, "log": log, "quantile": quantile, "normal": rest[:3], "logistic": rest[3:]}
