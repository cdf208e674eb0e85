"""Branch-free elementary functions. A loop that calls them vectorises; one that calls libm does not.

A lane is one pass of such a loop, usually one path: the CPU runs several lanes with each instruction.
The polynomials are Chebyshev fits (mpmath.chebyfit) to the function named beside each.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from saltus.numerics.compiler.bitcasts import bits_of, from_bits
from saltus.numerics.compiler.jit import inline

# fmt: off
_EXP = (  # (exp(r) − 1 − r)/r² for |r| ≤ log(2)/2
    0.5000000000000001, 0.16666666666666669, 0.041666666666624164, 0.008333333333330065, 0.0013888888917196719,
    0.00019841269863040545, 2.4801521322368692e-05, 2.7557268480310024e-06, 2.7620075879983367e-07,
    2.5100375832561234e-08,
)
_EXP2 = (  # (2^f − 1)/f for |f| ≤ ½
    0.6931471805599453, 0.24022650922288757, 0.055504108839096185, 0.009618056678524637, 0.001333350238616277,
    0.0001546144469856913, 1.5297323760701075e-05,
)
_ATANH = (  # (2·atanh(s)/s − 2)/s², in s², for |s| ≤ 3 − 2√2
    0.666666666666667, 0.39999999999899505, 0.28571428625975487, 0.2222221113479508, 0.18182889125261723,
    0.15331721600556042, 0.14616449685043406,
)
_MILLS = (  # (x + 5)·Φ(−x)/φ(x), in (x − 5)/(x + 5), for x ≥ 0
    1.9280810471531575, -1.66786659518896, 1.2415470615738775, -0.7859110755465564, 0.4136447157321585,
    -0.17325473408686237, 0.05212550242204108, -0.007503282824110726, -0.001999962068763271, 0.0013658591836822514,
    -0.00014883252059344195, -0.00012473575030704642, 4.1812674011026156e-05, 9.975019887056722e-06,
    -6.940506858753588e-06, -8.364769829555506e-07, 1.0865133209531299e-06, 9.714014063729512e-08,
    -1.6895078588786814e-07, -1.7716963082651302e-08, 2.3233082810126316e-08, 3.314020668482012e-09,
    -1.9658975117262993e-09, -3.5573872689803867e-10,
)
# fmt: on

QUICK_EXP_ERROR = 2e-10
"""The largest relative error of `quick_exp`."""
FAR = 37.0
"""A standard normal has no mass, in double precision, beyond this."""

# The layout of a double.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_TO_52_BITS = 0x4330000000000000
_ROUNDER = 1.5 * 2.0**52 + _EXPONENT_BIAS  # adding it leaves the nearest integer, as a biased exponent, in the low bits

_LOG_2 = 0.6931471805599453
_LOG_2_HIGH = 0.6931471803691238  # its first 32 bits, so that the product with an exponent is exact
_LOG_2_LOW = 1.9082149292705877e-10  # the rest
_INVERSE_LOG_2 = 1.4426950408889634
_LARGEST_LOG = 708.0  # exp(±708) is still a normal double
_LARGEST_POWER = 1020.0  # and so is 2^±1020
_WHOLE = 1.5 * 2.0**52  # adding it and taking it off again rounds to a whole number
_TWO_PI_HIGH, _TWO_PI_LOW = 6.2831853069365025, 2.430840202602477e-10  # split as log 2 is
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))  # Taylor's series, in the square of the angle
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(11))
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)


def _polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """Evaluates at x the polynomial with this tuple of coefficients, lowest degree first.

    It uses Estrin's scheme, whose short dependency chains keep the multipliers busy: neighbouring terms are joined
    as low + high·x, which leaves a polynomial of half the length in x².
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        power, packed = arguments
        fusable = ("contract",)
        terms = [builder.extract_value(packed, i) for i in range(len(coefficients))]
        while len(terms) > 1:
            joined = []
            for low, high in zip(terms[::2], terms[1::2], strict=False):
                product = builder.fmul(high, power, flags=fusable)
                joined.append(builder.fadd(low, product, flags=fusable))
            if len(terms) % 2:
                joined.append(terms[-1])
            terms = joined
            power = builder.fmul(power, power)
        return terms[0]

    float_type = x  # at this stage the arguments are Numba's types
    return float_type(float_type, coefficients), emit


def _choose(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Returns `if_true if condition else if_false`, with both evaluated, so that it is never compiled to a jump."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    float_type = types.float32 if if_true == if_false == types.float32 else types.float64
    return float_type(types.boolean, float_type, float_type), emit


polynomial = intrinsic(_polynomial)
choose = intrinsic(_choose)


@inline
def larger(first: float, second: float | np.float32) -> float:
    """Returns the maximum in one instruction, unlike `max`. A NaN in `first` is kept."""
    chosen: float = choose(second > first, second, first)
    return chosen


@inline
def smaller(first: float, second: float | np.float32) -> float:
    """Returns the minimum in one instruction, unlike `min`. A NaN in `first` is kept."""
    chosen: float = choose(second < first, second, first)
    return chosen


@inline
def clamp(x: float, bound: float) -> float:
    """Returns the number in [−bound, bound] that is nearest to x."""
    return smaller(larger(x, -bound), bound)


@inline
def _power_of_two(rounded: float) -> float:
    """Returns 2^k from k + _ROUNDER, by moving the low bits into the exponent."""
    power: float = from_bits(bits_of(rounded) << np.uint64(_MANTISSA_BITS))
    return power


@inline
def two_to_the(power: int) -> float:
    """Returns 2^power, for a whole power within ±1022."""
    result: float = from_bits(np.uint64(power + _EXPONENT_BIAS) << np.uint64(_MANTISSA_BITS))
    return result


@inline
def exp(x: float) -> float:
    """Returns exp(x) to two ulps, as 2^k·exp(r) with a small r. It saturates at exp(±708)."""
    x = clamp(x, _LARGEST_LOG)
    rounded = x * _INVERSE_LOG_2 + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    scale = _power_of_two(rounded)
    result: float = scale + scale * (r + r * r * polynomial(r, _EXP))
    return result


@inline
def quick_exp(x: float) -> float:
    """Returns exp(x) to a relative QUICK_EXP_ERROR. That is ample for a random x: a variate is right only to 1e-7."""
    power = clamp(x * _INVERSE_LOG_2, _LARGEST_POWER)
    rounded = power + _ROUNDER
    fraction = power - (rounded - _ROUNDER)
    scale = _power_of_two(rounded)
    result: float = scale + (scale * fraction) * polynomial(fraction, _EXP2)
    return result


@inline
def log(x: float) -> float:
    """Returns log(x) to three ulps, for x that is positive and not subnormal.

    With x = 2^exponent·mantissa, and the mantissa between √½ and √2, its logarithm is 2·atanh(s) for a small s.
    """
    biased_exponent = (bits_of(x) + np.uint64(_ONE_BITS - _ROOT_HALF_BITS)) >> np.uint64(_MANTISSA_BITS)
    exponent = from_bits(biased_exponent | np.uint64(_TWO_TO_52_BITS)) - (2.0**52 + _EXPONENT_BIAS)
    mantissa = from_bits(bits_of(x) + np.uint64(_ONE_BITS) - (biased_exponent << np.uint64(_MANTISSA_BITS)))
    s = (mantissa - 1) / (mantissa + 1)
    result: float = exponent * _LOG_2 + s * (2 + s * s * polynomial(s * s, _ATANH))
    return result


@inline
def cos_and_sin(x: float) -> tuple[float, float]:
    """Returns cos(x) and sin(x) to about 1e-15, by reducing x modulo 2π and using the double-angle formulas."""
    turns = (x * (0.5 / math.pi) + _WHOLE) - _WHOLE
    half = clamp(0.5 * ((x - turns * _TWO_PI_HIGH) - turns * _TWO_PI_LOW), 2.0)
    sine, cosine = half * polynomial(half * half, _SINE), polynomial(half * half, _COSINE)
    return 1 - 2 * sine * sine, 2 * sine * cosine


@inline
def normal_density(x: float) -> float:
    """Returns the standard normal density φ(x).

    It is exactly 0 far out, so that dividing it by a tiny deviation is safe and no subnormal slows a loop.
    """
    density: float = choose(abs(x) < FAR - 1, _NORMAL_PEAK * exp(-0.5 * x * x), 0.0)
    return density


@inline
def mills_ratio(x: float) -> float:
    """Returns Φ(−x)/φ(x), the standard normal's upper tail over its density, for x ≥ 0."""
    inverse = 1 / (x + 5)
    ratio: float = inverse * polynomial((x - 5) * inverse, _MILLS)
    return ratio


@inline
def normal_cdf(x: float) -> float:
    """Returns the standard normal CDF Φ(x), which keeps its digits in the lower tail."""
    tail = normal_density(x) * mills_ratio(abs(x))
    probability: float = choose(x > 0, 1 - tail, tail)
    return probability


@inline
def normal_mass(low: float, high: float) -> float:
    """Returns Φ(high) − Φ(low), taken in the nearer tail so that a small mass keeps its digits."""
    side: float = choose(low > 0, -1.0, 1.0)
    return side * (normal_cdf(side * high) - normal_cdf(side * low))
