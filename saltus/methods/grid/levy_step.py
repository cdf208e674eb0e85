"""One step of a Lévy model on an axis: a convolution, done by FFT with the model's own transform."""

import numpy as np
from numpy import fft

from saltus.methods.grid.axis import Axis
from saltus.methods.grid.worlds import Worlds
from saltus.numerics.arrays import Array

# An exponential filter damps Gibbs's ringing. It takes the highest frequency down to the last place of a double.
_FILTER_STRENGTH = 36
_FILTER_ORDER = 12

_KEPT_TRANSFORMS = 6  # business days make about this many lengths of step
_SAME_STEP_DIGITS = 14


class LevyStep:
    """Moves arrays with a row for each world, and perhaps a first axis of states, across the step that ends on a date."""

    def __init__(self, worlds: Worlds, axis: Axis) -> None:
        self._worlds = worlds
        self._nodes = len(axis.x)
        angles = 2 * np.pi * fft.rfftfreq(self._nodes)
        self._s = 1j * angles / axis.spacing
        self._log_filter = -_FILTER_STRENGTH * (angles / np.pi) ** _FILTER_ORDER
        self._exponent = worlds.exponent(self._s)
        self._step_terms = np.round(np.vstack([worlds.steps, worlds.drifts]).T, _SAME_STEP_DIGITS)
        self._transforms: dict[tuple[bytes, float, bool], Array] = {}

    def back(self, values: Array, date: int, shift: float = 0.0) -> Array:
        """Returns the mean of the values on a date, from each node of the date before, once that has moved by `shift`."""
        return self._convolve(values, date, shift, is_forward=False)

    def forward(self, masses: Array, date: int, shift: float = 0.0) -> Array:
        """Returns the masses after each has moved by the step that ends on a date, and by `shift`."""
        return self._convolve(masses, date, shift, is_forward=True)

    def _convolve(self, values: Array, date: int, shift: float, is_forward: bool) -> Array:
        key = self._step_terms[date].tobytes(), shift, is_forward
        if key not in self._transforms:
            if len(self._transforms) >= _KEPT_TRANSFORMS:
                self._transforms.clear()
            lengths = self._worlds.steps[:, [date]]
            drifts = self._worlds.drifts[:, [date]] + shift
            transform = np.exp(lengths * self._exponent + drifts * self._s + self._log_filter)
            self._transforms[key] = transform.conj() if is_forward else transform
        convolved: Array = fft.irfft(fft.rfft(values) * self._transforms[key], self._nodes)
        return convolved
