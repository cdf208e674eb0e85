"""The branch-free functions, against SciPy and mpmath, and whether loops that call them vectorise."""

import llvmlite.binding
import mpmath
import numba
import numpy as np
import pytest
from scipy import special

from saltus.numerics import lanes
from saltus.numerics.random import gammas, normals
from saltus.products.asian import payoff as asian

OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
RANDOM = np.random.default_rng(0)


def evaluate(function, arguments):
    """Applies an inlined function, which Python cannot call, to each argument."""
    loop = numba.njit(**OPTIONS)(lambda values: np.array([function(value) for value in values]))
    return loop(arguments)


def ulps(function, x, truth):
    """Returns the function's error at each x, in units of the last place of the true value."""
    return np.abs((evaluate(function, x) - truth) / np.spacing(np.abs(truth)))


def test_exp():
    x = np.concatenate([RANDOM.uniform(-700, 700, 10**5), RANDOM.normal(size=10**5)])
    assert ulps(lanes.exp, x, np.exp(x)).max() <= 2


def test_quick_exp():
    x = np.concatenate([RANDOM.uniform(-700, 700, 10**5), RANDOM.normal(size=10**5)])
    assert ulps(lanes.quick_exp, x, np.exp(x)).max() <= lanes.QUICK_EXP_ERROR * 2**53


def test_log():
    x = np.exp(np.concatenate([RANDOM.uniform(-700, 700, 10**5), RANDOM.normal(0, 0.3, 10**5)]))
    assert ulps(lanes.log, x, np.log(x)).max() <= 3


def test_mills_ratio():
    x = np.exp(RANDOM.uniform(-8, 12, 10**5))
    truth = special.erfcx(x / np.sqrt(2)) * np.sqrt(np.pi / 2)
    assert ulps(lanes.mills_ratio, x, truth).max() <= 12


def test_normal_cdf_keeps_its_digits_in_the_tail():
    x = RANDOM.uniform(-35, 8, 2000)
    truth = np.array([float(mpmath.ncdf(each)) for each in x])
    assert (ulps(lanes.normal_cdf, x, truth) <= 8 + x * x).all()  # rounding x² alone costs x²/2 ulps


def test_the_single_precision_transforms():
    words = RANDOM.integers(0, 2**32, (2, 10**5), dtype=np.uint32)
    words[0, :1000] = np.arange(1000)  # the far tail
    uniforms = (words % 2**31 + 0.5) / 2**31

    exponentials = evaluate(normals.exponential, words[0]).astype(float)
    np.testing.assert_allclose(exponentials, -np.log(uniforms[0]), rtol=3e-7, atol=1e-7)

    @numba.njit(**OPTIONS)
    def normal_pairs(half_squares, words):
        return [normals.normal_pair(half_squares[i], words[0, i], words[1, i]) for i in range(len(half_squares))]

    pairs = np.transpose(normal_pairs(np.float32(exponentials), words))
    angles = np.pi * uniforms[1] / 2
    signs = np.where(words < 2**31, 1, -1)
    on_unit_circle = signs * np.array([np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(pairs / np.sqrt(2 * exponentials), on_unit_circle, atol=4e-7)


@pytest.mark.skipif(not llvmlite.binding.get_host_cpu_features().get("avx2"), reason="the CPU has no AVX2")
@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        (gammas._try_gammas, (np.ones(8), np.ones(8), np.ones(8, np.uint32))),
        (asian._value, (np.ones((2, 8)), 1.0, 1.0, 1.0)),
    ],
)
def test_kernels_use_wide_registers(kernel, arguments):
    compiled = numba.njit(**OPTIONS)(kernel.__wrapped__)
    compiled(*arguments)
    assembly = compiled.inspect_asm(compiled.signatures[0])
    fused = [line for line in assembly.splitlines() if "vfmadd" in line]
    assert sum("ymm" in line or "zmm" in line for line in fused) >= 10
