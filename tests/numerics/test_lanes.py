import llvmlite.binding
import mpmath
import numba
import numpy as np
import pytest
from scipy import special

from saltus.numerics import lanes, normals, variates
from saltus.payoffs import asian

OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
RANDOM = np.random.default_rng(0)


def ulps(function, x, truth):
    ours = numba.njit(**OPTIONS)(lambda x: np.array([function(each) for each in x]))(x)
    return np.abs((ours - truth) / np.spacing(np.abs(truth)))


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
    assert ulps(lanes.mills_ratio, x, special.erfcx(x / np.sqrt(2)) * np.sqrt(np.pi / 2)).max() <= 12


def test_normal_cdf_keeps_its_digits_in_the_tail():
    x = RANDOM.uniform(-35, 8, 2000)
    truth = np.array([float(mpmath.ncdf(each)) for each in x])
    assert (ulps(lanes.normal_cdf, x, truth) <= 8 + x * x).all()  # rounding x² alone costs x²/2 ulps


def test_the_single_precision_transforms():
    words = RANDOM.integers(0, 2**32, (2, 10**5), dtype=np.uint32)
    words[0, :1000] = np.arange(1000)  # the far tail
    u, angle = (words % 2**31 + 0.5) / 2**31
    exponentials = numba.njit(**OPTIONS)(lambda words: [normals.exponential(each) for each in words])(words[0])
    np.testing.assert_allclose(exponentials, -np.log(u), rtol=3e-7, atol=1e-7)
    draw = numba.njit(**OPTIONS)(lambda e, w: [normals.normal_pair(e[i], w[0, i], w[1, i]) for i in range(len(e))])
    pairs = draw(np.float32(exponentials), words)
    circle = np.array([np.cos(np.pi * angle / 2), np.sin(np.pi * angle / 2)]) * np.where(words < 2**31, 1, -1)
    np.testing.assert_allclose(np.transpose(pairs) / np.sqrt(2 * np.array(exponentials)), circle, atol=4e-7)


@pytest.mark.skipif(not llvmlite.binding.get_host_cpu_features().get("avx2"), reason="the CPU has no AVX2")
@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        (variates._try_gammas, (np.ones(8), np.ones(8), np.ones(8, np.uint32))),
        (asian._value, (np.ones((2, 8)), 1.0, 1.0, 1.0)),
    ],
)
def test_kernels_use_wide_registers(kernel, arguments):
    compiled = numba.njit(**OPTIONS)(kernel.py_func)
    compiled(*arguments)
    fused = [line for line in compiled.inspect_asm(compiled.signatures[0]).splitlines() if "vfmadd" in line]
    assert sum("ymm" in line or "zmm" in line for line in fused) >= 10
