import numpy as np
import pytest

from saltus.numerics.linear.banded import BLOCK, Banded, set_product


@pytest.mark.parametrize("shape", [(1, 1), (30, 9), (9, 30), (16, 16)])
def test_a_product_and_its_transpose_are_numpys(shape):
    random = np.random.default_rng(0)
    matrix = np.triu(np.tril(random.normal(size=shape), 3), -5)
    banded = Banded.of(matrix)
    values, out = random.normal(size=(8, shape[0])), np.empty((8, shape[1] + -shape[1] % BLOCK))
    set_product(out, values, banded)
    assert out[:, : shape[1]] == pytest.approx(values @ matrix)
    back = np.empty((8, shape[0] + -shape[0] % BLOCK))
    set_product(back, out, banded.transposed())
    assert back[:, : shape[0]] == pytest.approx(values @ matrix @ matrix.T)
