"""One step of a Lévy model on an axis: a convolution, done by FFT with the model's own transform."""

from typing import Any

import numpy as np

from saltus.methods.grid.common.axis import Axis
from saltus.methods.grid.recursion.worlds import Worlds
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array, in_parts
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.lanes import cos_and_sin, exp, larger
from saltus.numerics.linear.convolution import convolve, fft_plan

# An exponential filter damps Gibbs's ringing. It takes the highest frequency down to the last place of a double.
_FILTER_STRENGTH = 36

_LEAST_LOG = -200.0  # of a transform. Subnormal products would slow the FFT
_KEPT_SPECTRA = 6  # business days make about this many lengths of step


class Frequencies:
    """The points s at which an axis sees a transform, and today's Lévy exponent there. Every world shares them."""

    def __init__(self, axis: Axis, model: Levy[Any], is_forward: bool) -> None:
        """Forwards, each mass moves by a step. Backwards, each value becomes the mean of those that the step reaches."""
        self.fft = fft_plan(len(axis.x))
        self.s = axis.tilt + ((1j if is_forward else -1j) / axis.spacing) * self.fft.angles
        self.parts = in_parts(self.s)
        self.exponent: Array = model.exponent(self.s)
        self.weights = np.exp((axis.tilt if is_forward else -axis.tilt) * axis.x) if axis.tilt else None
        """What values are multiplied by before an FFT."""


@kernel
def _spectra(exponents: Array, s: Array, angles: Array, lengths: Array, drifts: Array, shift: float) -> Array:
    """Returns each world's filtered transform of a step. There is an exponent for each world, or one for all."""
    spectra = np.empty((len(lengths), 2, len(angles)))
    for world in range(len(lengths)):
        exponent, length, drift = exponents[min(world, len(exponents) - 1)], lengths[world], drifts[world] + shift
        real, imaginary = spectra[world, 0], spectra[world, 1]
        for node in range(len(angles)):
            filtered = _FILTER_STRENGTH * (angles[node] * (1 / np.pi)) ** 12
            size = exp(larger(length * exponent[0, node] + drift * s[0, node] - filtered, _LEAST_LOG))
            cosine, sine = cos_and_sin(length * exponent[1, node] + drift * s[1, node])
            real[node], imaginary[node] = size * cosine, size * sine
    return spectra


class LevyStep:
    """Moves arrays across the step that ends on a date. Their axes are the state, the world and the node."""

    def __init__(self, worlds: Worlds, frequencies: Frequencies) -> None:
        self._worlds, self._frequencies = worlds, frequencies
        self._exponents = in_parts(worlds.exponents(frequencies.s, frequencies.exponent))
        self._spectra: dict[tuple[int, float], Array] = {}

    def take(self, values: Array, date: int, shift: float = 0.0) -> None:
        """Takes a step in place, and adds `shift` to the log price as well."""
        key = self._worlds.kinds_of_step[date], shift
        if key not in self._spectra:
            if len(self._spectra) >= _KEPT_SPECTRA:
                self._spectra.clear()
            self._spectra[key] = self._spectra_of(date, shift)
        self._convolve(values, self._spectra[key])

    def take_first(self, values: Array, shift: float = 0.0) -> Array:
        """Returns one state's rows after the step from today. Theta changes no other step, and adds its slope as a last row."""
        spectra, worlds, frequencies = self._spectra_of(0, shift), self._worlds, self._frequencies
        if theta := worlds.theta:
            length = worlds.problem.timeline.step_slopes(theta)[0]
            drift = theta.forward_slope - length * worlds.convexities[0]
            slope = (spectra[0, 0] + 1j * spectra[0, 1]) * (length * frequencies.exponent + drift * frequencies.s)
            spectra = np.vstack([spectra, in_parts(slope[None])])
            constant = values[0, [0, -1]].mean() if frequencies.weights is None else 0.0  # it has no slope
            values = np.vstack([values, values[0] - constant])
        self._convolve(values[None], spectra)
        return values

    def _convolve(self, values: Array, spectra: Array) -> None:
        fft, weights = self._frequencies.fft, self._frequencies.weights
        if weights is None:
            convolve(values, spectra, fft, True)
        else:
            values *= weights
            convolve(values, spectra, fft, False)
            values /= weights

    def _spectra_of(self, date: int, shift: float) -> Array:
        lengths, drifts = self._worlds.by_date[date]
        angles = self._frequencies.fft.angles
        spectra: Array = _spectra(self._exponents, self._frequencies.parts, angles, lengths, drifts, float(shift))
        return spectra
