"""Special functions of vectors, good to the last digit or two, in the tails too.

All but `exp2` take double precision alone.
"""

from __future__ import annotations

import math

from econest.numerics.compiled.arithmetic import (
    absolute,
    anywhere,
    bits_to_exponent,
    exponent_to_bits,
    full,
    is_single,
    polynomial,
    sqrt,
    where,
)
from econest.numerics.compiled.vectors import Vector, inline

# Chebyshev fits by mpmath's chebyfit, lowest power first. exp(x) for |x| ≤ 0.3467:
_EXP = (
    1.0, 1.0, 0.5000000000000019, 0.1666666666666668, 0.04166666666648757, 0.008333333333319561,
    0.001388888895245379, 0.00019841269890154013, 2.4801485333574577e-05, 2.7557240804190355e-06,
    2.763269466207279e-07, 2.5110079917407737e-08,
)  # fmt: skip
# 2^x for |x| ≤ 0.5, to 15 digits and to 7:
_EXP2 = (
    1.0, 0.6931471805599462, 0.24022650695910075, 0.0555041086646514, 0.00961812910761865,
    0.0013333558200859905, 0.0001540353042481424, 1.525267287609254e-05, 1.321545160506755e-06,
    1.0205916556573999e-07, 7.070984300546448e-09,
)  # fmt: skip
_SINGLE_EXP2 = (
    1.0, 0.6931471805599453, 0.24022348796297843, 0.05550380989882218, 0.009666387854500722,
    0.0013381321668874588,
)  # fmt: skip
# 2 atanh(s) / s in s², up to 0.0295:
_LOG = (
    2.0, 0.6666666666666766, 0.39999999999293206, 0.28571428762709467, 0.22222196836007319,
    0.18183643672648317, 0.15312207324389188, 0.14813061921614032,
)  # fmt: skip
# (x + 3.75) exp(x²) erfc(x) in (x − 3.75) / (x + 3.75), for x ≥ 0:
_ERFCX = (
    1.0919229095627891, -0.9587415766529096, 0.7363189252217538, -0.49047029120767954,
    0.2790620490336812, -0.13195540117846893, 0.049118778617267905, -0.012535880042283733,
    0.0009863380596543353, 0.0007948231103515218, -0.00034864673843799314, 1.0593939363244027e-05,
    3.747130406539045e-05, -8.903816172217378e-06, -3.288558688676111e-06, 1.655908831995253e-06,
    2.7864255661889444e-07, -2.63736152355052e-07, -2.5911955167867788e-08, 4.046078806480836e-08,
    2.7702746272104466e-09, -5.469788545781333e-09, -2.2908291059190156e-10, 4.5799821432601073e-10,
)  # fmt: skip
# The ratios of polynomials in Wichura's algorithm AS 241 for the normal quantile.
_CENTRE_ABOVE = (
    3.3871328727963665, 133.14166789178438, 1971.5909503065513, 13731.69376550946,
    45921.95393154987, 67265.7709270087, 33430.57558358813, 2509.0809287301227,
)  # fmt: skip
_CENTRE_BELOW = (
    1.0, 42.31333070160091, 687.1870074920579, 5394.196021424751, 21213.794301586597,
    39307.89580009271, 28729.085735721943, 5226.495278852854,
)  # fmt: skip
_NEAR_ABOVE = (
    1.4234371107496835, 4.630337846156546, 5.769497221460691, 3.6478483247632045,
    1.2704582524523684, 0.2417807251774506, 0.022723844989269184, 0.0007745450142783414,
)  # fmt: skip
_NEAR_BELOW = (
    1.0, 2.053191626637759, 1.6763848301838038, 0.6897673349851, 0.14810397642748008,
    0.015198666563616457, 0.0005475938084995345, 1.0507500716444169e-09,
)  # fmt: skip
_FAR_ABOVE = (
    6.657904643501103, 5.463784911164114, 1.7848265399172913, 0.29656057182850487,
    0.026532189526576124, 0.0012426609473880784, 2.7115555687434876e-05, 2.0103343992922881e-07,
)  # fmt: skip
_FAR_BELOW = (
    1.0, 0.599832206555888, 0.1369298809227358, 0.014875361290850615, 0.0007868691311456133,
    1.8463183175100548e-05, 1.421511758316446e-07, 2.0442631033899397e-15,
)  # fmt: skip

_LOG_2, _ROOT_2, _ROOT_2PI = math.log(2), math.sqrt(2), math.sqrt(2 * math.pi)
# log 2 in two parts, of which the first times a whole number is exact.
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Adding this rounds to a whole number n, and leaves the exponent field of 2ⁿ in the lowest bits.
_ROUNDER, _SINGLE_ROUNDER = 1.5 * 2**52 + 1023, 1.5 * 2**23 + 127


@inline
def exp(x: Vector) -> Vector:
    """Return exp(x) for x up to 709; it is 0 below −708."""
    rounded = x * (1 / _LOG_2) + _ROUNDER
    power = rounded - _ROUNDER
    rest = x - power * _LOG_2_HIGH - power * _LOG_2_LOW
    return where(x < -708.0, 0.0, polynomial(rest, _EXP) * bits_to_exponent(rounded))


@inline
def exp2(x: Vector) -> Vector:
    """Return 2^x in either precision, short of overflow; it is quicker than `exp`."""
    # In single precision it is cut off early, so that a product of two is not subnormal, and slow.
    rounder, least = (_SINGLE_ROUNDER, -40.0) if is_single(x) else (_ROUNDER, -1021.0)
    rounded = x + rounder
    rest = x - (rounded - rounder)
    mantissa = polynomial(rest, _SINGLE_EXP2) if is_single(x) else polynomial(rest, _EXP2)
    return where(x < least, 0.0, mantissa * bits_to_exponent(rounded))


@inline
def log(x: Vector) -> Vector:
    """Return log(x) for x between 1e-307 and 1e307."""
    power = exponent_to_bits(x * _ROOT_2) - (2.0**52 + 1023)
    mantissa = x * bits_to_exponent(_ROUNDER - power)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return power * _LOG_2 + ratio * polynomial(ratio * ratio, _LOG)


@inline
def log_logistic_cdf(z: Vector) -> tuple[Vector, Vector, Vector]:
    """Return log Λ(z), its slope and minus its second derivative."""
    small = exp(-absolute(z))
    both = 1.0 + small
    share = 1.0 / both
    lost_in_rounding = (small - (both - 1.0)) * share
    value = where(z < 0.0, z, 0.0) - (log(both) + lost_in_rounding)
    return value, where(z < 0.0, share, small * share), small * share * share


@inline
def log_normal_cdf(z: Vector) -> tuple[Vector, Vector, Vector]:
    """Return log Φ(z), its slope (the inverse Mills ratio) and minus its second derivative."""
    x = absolute(z) * (1 / _ROOT_2)
    inverse = 1.0 / (x + 3.75)
    exponent = -0.5 * z * z
    bell = exp(exponent)
    tail_over_bell = 0.5 * inverse * polynomial((x - 3.75) * inverse, _ERFCX)
    tail = tail_over_bell * bell
    # On the left this is Φ(z) over the bell, which cannot underflow.
    chance = where(z < 0.0, tail_over_bell, 1.0 - tail)
    inverse = 1.0 / chance
    value = log(chance) + where(z < 0.0, exponent, ((1.0 - chance) - tail) * inverse)
    slope = where(z < 0.0, 1.0, bell) * inverse * (1 / _ROOT_2PI)
    excess = slope + z
    if anywhere(z < -8.0):
        # The continued fraction gives slope + z directly, where subtracting would cancel.
        fraction = full(0.0)
        for level in range(24):
            fraction = (24 - level) / (fraction - z)
        excess = where(z < -8.0, fraction, excess)
    return value, slope, slope * excess


@inline
def normal_quantile(p: Vector) -> Vector:
    """Return Φ⁻¹(p), for p between 1e-307 and 1."""
    centred = p - 0.5
    square = 0.180625 - centred * centred
    depth = sqrt(-log(where(centred < 0.0, p, 1.0 - p)))
    above, below = polynomial(depth - 1.6, _NEAR_ABOVE), polynomial(depth - 1.6, _NEAR_BELOW)
    if anywhere(depth > 5.0):
        above = where(depth > 5.0, polynomial(depth - 5.0, _FAR_ABOVE), above)
        below = where(depth > 5.0, polynomial(depth - 5.0, _FAR_BELOW), below)
    above = where(centred < 0.0, -above, above)
    above = where(square > 0.0, centred * polynomial(square, _CENTRE_ABOVE), above)
    return above / where(square > 0.0, polynomial(square, _CENTRE_BELOW), below)
