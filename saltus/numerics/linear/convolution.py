"""Convolution of real rows by FFT, in place. NumPy's would take three times as long, most of it to put things in order.

A row of 2n numbers is a polynomial modulo z²ⁿ + 1, so what leaves one end comes back in at the other with its sign
changed. Its two halves are the real and imaginary parts of a polynomial modulo zⁿ − i, which is
evaluated at those n roots as a matrix: down the columns, and after a twist and a transpose, down the columns again.
Every inner loop then runs along whole rows, and vectorises.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.compiler.packs import PACK, load, store
from saltus.numerics.compiler.transpose import transpose


class FftPlan(NamedTuple):
    """The FFT's constants for rows of one length. A complex array is a row of real parts and one of imaginary parts."""

    angles: Array
    """The frequency of each Fourier coefficient, in radians per node, in the order in which the FFT leaves them."""
    first_roots: Array
    """The twiddle factors of the first pass down the columns."""
    twists: Array
    """The twiddle factors between the two passes."""
    second_roots: Array


def _factorise(turns: Array, size: int) -> tuple[Array, Array]:
    """Factors zˢⁱᶻᵉ − exp(2πi·turns) by splitting each z²ᵏ − r² into (zᵏ − r)(zᵏ + r), until all are linear.

    Returns the r of every split, and the polynomial's roots, both as fractions of a turn round the unit circle.
    """
    roots = []
    while len(turns) < size:
        roots.append(turns / 2)
        turns = np.column_stack([turns / 2, turns / 2 + 0.5]).ravel()
    return np.concatenate(roots), turns


def _on_circle(turns: Array) -> Array:
    return np.array([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])


@cache
def fft_plan(nodes: int) -> FftPlan:
    """Returns the plan for rows of this many nodes, which must be a power of two, and at least 128."""
    rows = 2 ** ((nodes.bit_length() - 2) // 2)
    columns = nodes // 2 // rows
    first_roots, of_rows = _factorise(np.array([0.25]), rows)
    second_roots, of_columns = _factorise(np.zeros(1), columns)
    twists = np.outer(of_rows / columns, np.arange(columns)).ravel()
    turns = np.add.outer(of_columns, of_rows / columns).ravel()
    angles = 2 * np.pi * (turns - np.round(turns))
    return FftPlan(angles, _on_circle(first_roots), _on_circle(twists), _on_circle(second_roots))


@kernel
def _fft_columns(row: Array, roots: Array) -> None:
    """Transforms a complex matrix down its columns, in place, by Cooley and Tukey's (1965) butterflies."""
    count, blocks = row.size // 2, 1
    while blocks <= roots.shape[1]:
        half = count // (2 * blocks)
        for block in range(blocks):
            cosine, sine = roots[0, blocks - 1 + block], roots[1, blocks - 1 + block]
            for low in range(2 * block * half, (2 * block + 1) * half, PACK):
                high = low + half
                a, b, c, d = load(row, low), load(row, count + low), load(row, high), load(row, count + high)
                c, d = cosine * c - sine * d, cosine * d + sine * c
                store(row, low, a + c)
                store(row, high, a - c)
                store(row, count + low, b + d)
                store(row, count + high, b - d)
        blocks *= 2


@kernel
def _inverse_fft_columns(row: Array, roots: Array) -> None:
    """Undoes `_fft_columns`, but leaves the result multiplied by the number of rows."""
    count, blocks = row.size // 2, (roots.shape[1] + 1) // 2
    while blocks:
        half = count // (2 * blocks)
        for block in range(blocks):
            cosine, sine = roots[0, blocks - 1 + block], roots[1, blocks - 1 + block]
            for low in range(2 * block * half, (2 * block + 1) * half, PACK):
                high = low + half
                a, b, c, d = load(row, low), load(row, count + low), load(row, high), load(row, count + high)
                store(row, low, a + c)
                store(row, high, cosine * (a - c) + sine * (b - d))
                store(row, count + low, b + d)
                store(row, count + high, cosine * (b - d) - sine * (a - c))
        blocks //= 2


@kernel
def _multiply(row: Array, factors: Array, real_scale: float, imaginary_scale: float) -> None:
    """Multiplies a complex row by complex factors, whose real and imaginary parts are first scaled by these numbers."""
    count = row.size // 2
    for place in range(0, count, PACK):
        a, b = load(row, place), load(row, count + place)
        c, d = real_scale * load(factors, place), imaginary_scale * load(factors, count + place)
        store(row, place, a * c - b * d)
        store(row, count + place, a * d + b * c)


@kernel
def _add(row: Array, amount: float) -> None:
    for place in range(0, row.size, PACK):
        store(row, place, load(row, place) + amount)


@kernel
def convolve(values: Array, spectra: Array, plan: FftPlan, keeps_constants: bool) -> None:
    """Convolves each row values[i, k] in place, by multiplying its Fourier coefficients by spectra[k].

    A spectrum is a row of real parts and a row of imaginary parts, at the plan's `angles`. `keeps_constants` says that
    the convolution leaves a constant as it is. The mean of a row's two ends is then taken off first and added back
    after, so that the row has no jump where it wraps round.
    """
    _, first_roots, twists, second_roots = plan
    count, rows, columns = twists.shape[1], first_roots.shape[1] + 1, second_roots.shape[1] + 1
    other = np.empty((2, columns, rows))
    for outer in range(len(values)):
        for own in range(len(spectra)):
            row = values[outer, own].reshape(2, rows, columns)
            level = (row[0, 0, 0] + row[-1, -1, -1]) / 2 if keeps_constants else 0.0
            _add(row, -level)
            _fft_columns(row, first_roots)
            _multiply(row, twists, 1.0, 1.0)
            for part in range(2):
                transpose(other[part], row[part])
            _fft_columns(other, second_roots)
            _multiply(other, spectra[own], 1 / count, 1 / count)
            _inverse_fft_columns(other, second_roots)
            for part in range(2):
                transpose(row[part], other[part])
            _multiply(row, twists, 1.0, -1.0)
            _inverse_fft_columns(row, first_roots)
            _add(row, level)
