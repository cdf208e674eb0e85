import llvmlite.binding
import mpmath
import numba
import numpy as np
import pytest
from scipy import special

from saltus.numerics import lanes, variates
from saltus.payoffs import asian

OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
RANDOM = np.random.default_rng(0)


def ulps(function, x, truth):
    ours = numba.njit(**OPTIONS)(lambda x: np.array([function(each) for each in x]))(x)
    return np.abs((ours - truth) / np.spacing(np.abs(truth)))


def test_exp():
    x = np.concatenate([RANDOM.uniform(-700, 700, 10**5), RANDOM.normal(size=10**5)])
    assert ulps(lanes.exp, x, np.exp(x)).max() <= 2


def test_log():
    x = np.exp(np.concatenate([RANDOM.uniform(-700, 700, 10**5), RANDOM.normal(0, 0.3, 10**5)]))
    assert ulps(lanes.log, x, np.log(x)).max() <= 3


def test_mills_ratio():
    x = np.exp(RANDOM.uniform(-8, 12, 10**5))
    assert ulps(lanes.mills_ratio, x, special.erfcx(x / np.sqrt(2)) * np.sqrt(np.pi / 2)).max() <= 12


def test_normal_cdf_keeps_its_digits_in_the_tail():
    x = RANDOM.uniform(-35, 8, 2000)
    truth = np.array([float(mpmath.ncdf(each)) for each in x])
    assert (ulps(lanes.normal_cdf, x, truth) <= 8 + x * x).all()  # rounding x² alone costs x²/2 ulps


def test_quarter_circle():
    u = RANDOM.random(10**5)
    ours = numba.njit(**OPTIONS)(lambda u: [lanes.quarter_circle(each) for each in u])(u)
    np.testing.assert_allclose(
        np.transpose(ours), np.sqrt(2) * np.array([np.cos(np.pi * u / 2), np.sin(np.pi * u / 2)]), 0, 1e-15
    )


@pytest.mark.skipif(not llvmlite.binding.get_host_cpu_features().get("avx2"), reason="the CPU has no AVX2")
@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        (variates._try_gammas, (np.ones(8), np.ones(8), np.ones(8, np.uint64))),
        (asian._value, (np.ones((2, 8)), 1.0, 1.0, 1.0)),
    ],
)
def test_kernels_use_wide_registers(kernel, arguments):
    compiled = numba.njit(**OPTIONS)(kernel.py_func)
    compiled(*arguments)
    fused = [line for line in compiled.inspect_asm(compiled.signatures[0]).splitlines() if "vfmadd" in line]
    assert sum("ymm" in line or "zmm" in line for line in fused) >= 10
