"""From a method's figures to the result that the caller sees."""

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple

import numpy as np
from pydantic import JsonValue

from saltus.computation import R, State
from saltus.contracts.methods import MethodThatRan
from saltus.contracts.requests import Accuracy
from saltus.contracts.results import Estimate, Notice
from saltus.errors import NumericalError
from saltus.numerics.arrays import Array
from saltus.version import ENGINE_VERSION

_CUT_SHORT = Notice(code="not_converged", message="The time limit was reached first: this is the estimate so far.")
_OUT_OF_REACH = Notice(code="not_converged", message="The method cannot reach this tolerance: ask for a wider one.")


class Figures(NamedTuple):
    """One entry for each output."""

    values: Array
    std_errors: Array
    biases: Array


class Report(ABC, Generic[R]):
    method: MethodThatRan
    accuracy: Accuracy
    seed: int
    warnings: tuple[Notice, ...]
    labels: list[str]
    """Each output's estimator."""
    pinned: Array
    """Whether each output rests on an approximation that the caller chose."""
    known_part = 0.0
    """What is added to the first figure, once scaled."""
    scale = 1.0
    """What the figures are multiplied by."""

    @abstractmethod
    def headline(self, figures: Figures) -> Estimate: ...

    @abstractmethod
    def result(self, figures: Figures, paths: int, diagnostics: dict[str, JsonValue], state: State) -> R: ...

    def _estimates(self, figures: Figures) -> list[Estimate]:
        table = self.scale * np.array(figures)
        if not np.isfinite(table).all():
            raise NumericalError("The computation overflowed: these parameters are too extreme for this method")
        return [
            Estimate(value=value + 0.0, std_error=std_error, bias=None if pinned else bias, estimator=label)
            for (value, std_error, bias), pinned, label in zip(table.T.tolist(), self.pinned, self.labels, strict=True)
        ]

    def _common(self, met: bool, paths: int, diagnostics: dict[str, JsonValue], state: State) -> dict[str, Any]:
        shortfall = [_CUT_SHORT] if state.cut_short else [] if met else [_OUT_OF_REACH]
        return {
            "method": self.method,
            "paths": paths,
            "seed": self.seed,
            "converged": not shortfall,
            "warnings": [*self.warnings, *shortfall],
            "diagnostics": diagnostics,
            "compute_seconds": state.seconds,
            "engine_version": ENGINE_VERSION,
        }
