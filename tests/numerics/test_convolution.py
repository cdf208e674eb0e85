"""The FFT of the recursion, against plain sums."""

import numpy as np
import pytest

from saltus.numerics.compiler.transpose import transpose
from saltus.numerics.linear.convolution import convolve, fft_plan


@pytest.mark.parametrize("nodes", [128, 256, 512, 4096])
def test_each_row_is_convolved_with_its_own_weights(nodes):
    draw, plan = np.random.default_rng(nodes), fft_plan(nodes)
    values, weights = 1e3 + draw.random((3, 2, nodes)), draw.dirichlet(np.ones(5), 2)
    spectra = weights @ np.exp(1j * np.outer(np.arange(-2, 3), plan.angles))
    expected = [[np.convolve(row, own, "valid") for row, own in zip(rows, weights, strict=True)] for rows in values]
    convolve(values, np.stack([spectra.real, spectra.imag], axis=1), plan, keeps_constants=True)
    assert values[..., 2:-2] == pytest.approx(np.array(expected), abs=1e-12, rel=0)


@pytest.mark.parametrize("shape", [(8, 8), (10, 9), (29, 13)])
def test_a_transpose_leaves_spare_columns_alone(shape):
    values, out = np.random.default_rng(0).random(shape), np.zeros((shape[1], shape[0] + 3))
    transpose(out, values)
    assert np.array_equal(out, np.pad(values.T, ((0, 0), (0, 3))))
