"""One step of a Lévy model on an axis: a convolution, done by FFT with the model's own transform."""

import numpy as np

from saltus.methods.grid.common.axis import Axis
from saltus.methods.grid.recursion.worlds import SAME_STEP_DIGITS, BumpedWorlds
from saltus.numerics.arrays import Array
from saltus.numerics.linear.convolution import convolve, fft_plan

# An exponential filter damps Gibbs's ringing. It takes the highest frequency down to the last place of a double.
_FILTER_STRENGTH = 36
_FILTER_ORDER = 12

_KEPT_SPECTRA = 6  # business days make about this many lengths of step


class LevyStep:
    """Moves arrays across the step that ends on a date. Their axes are the state, the world and the node."""

    def __init__(self, worlds: BumpedWorlds, axis: Axis, is_forward: bool) -> None:
        """Forwards, each mass moves by the step. Backwards, each value becomes the mean of those that the step reaches."""
        self._worlds = worlds
        self._fft = fft_plan(len(axis.x))
        self._s = axis.tilt + (1j if is_forward else -1j) * self._fft.angles / axis.spacing
        self._weights = np.exp((axis.tilt if is_forward else -axis.tilt) * axis.x) if axis.tilt else None
        self._log_filter = -_FILTER_STRENGTH * (self._fft.angles / np.pi) ** _FILTER_ORDER
        self._exponent = worlds.exponent(self._s)
        self._spectra: dict[tuple[int, float], Array] = {}
        self._own: dict[tuple[float, float], Array] = {}

    def take(self, values: Array, date: int, shift: float = 0.0) -> None:
        """Takes a step in place, and adds `shift` to the log price as well."""
        key = self._worlds.kinds_of_step[date], shift
        if key not in self._spectra:
            if len(self._spectra) >= _KEPT_SPECTRA:
                self._spectra.clear()
            self._spectra[key] = _in_parts(self._transforms(date, shift))
        self._convolve(values, self._spectra[key])

    def take_first(self, values: Array, shift: float = 0.0) -> Array:
        """Returns one state's rows after the step from today. Theta changes no other step, and adds its slope as a last row."""
        transforms = self._transforms(0, shift)
        if theta := self._worlds.theta:
            length = self._worlds.problem.timeline.step_slopes(theta)[0]
            drift = theta.forward_slope - length * self._worlds.convexities[0]
            transforms = np.vstack([transforms, transforms[0] * (length * self._exponent[0] + drift * self._s)])
            constant = values[0, [0, -1]].mean() if self._weights is None else 0.0  # it has no slope
            values = np.vstack([values, values[0] - constant])
        self._convolve(values[None], _in_parts(transforms))
        return values

    def _convolve(self, values: Array, spectra: Array) -> None:
        if self._weights is None:
            convolve(values, spectra, self._fft, keeps_constants=True)
        else:
            values *= self._weights
            convolve(values, spectra, self._fft, keeps_constants=False)
            values /= self._weights

    def _transforms(self, date: int, shift: float) -> Array:
        """Returns each world's transform of a step.

        A bucket makes every step differ, and an exponential is dear. But a tiny bump only adds a share to the own world's.
        """
        worlds = self._worlds
        lengths, drifts = worlds.steps[:, [date]], worlds.drifts[:, [date]] + shift
        logs = lengths * self._exponent + drifts * self._s
        if len(worlds) == 1:
            alone: Array = np.exp(logs + self._log_filter)
            return alone
        key = round(lengths.item(0), SAME_STEP_DIGITS), round(drifts.item(0), SAME_STEP_DIGITS)
        if key not in self._own:
            if len(self._own) >= _KEPT_SPECTRA:
                self._own.clear()
            self._own[key] = np.exp(logs[0] + self._log_filter)
        transforms: Array = (1 + (logs - logs[0])) * self._own[key]
        transforms[worlds.far_rows] = np.exp(logs[worlds.far_rows] + self._log_filter)
        return transforms


def _in_parts(transforms: Array) -> Array:
    return np.stack([transforms.real, transforms.imag], axis=1)
