"""Every method. `auto`, the refusals, /v1/capabilities and docs/which-method.md all follow from this list."""

from typing import Any

from saltus.methods.core.method import Method
from saltus.methods.grid.entries import FORWARD_EQUATION, LOCAL_GRID, RECURSION, VARIANCE_GRID, WIENER_HOPF
from saltus.methods.joint.entry import JOINT_PATHS
from saltus.methods.multilevel.entries import STICK_BREAKING, TIME_STEPPING
from saltus.methods.simulation.entries import PATH_SIMULATIONS
from saltus.methods.transform.entries import EXERCISE_BOUNDARY, FOURIER, REFLECTION

_IN_ORDER: tuple[Method[Any], ...] = (
    FOURIER,
    FORWARD_EQUATION,
    REFLECTION,
    EXERCISE_BOUNDARY,
    WIENER_HOPF,
    RECURSION,
    VARIANCE_GRID,
    LOCAL_GRID,
    *PATH_SIMULATIONS,
    STICK_BREAKING,
    TIME_STEPPING,
    JOINT_PATHS,
)

METHODS = {method.name: method for method in _IN_ORDER}
"""By the `type` of their contracts, in order: `auto` takes the first whose needs are met."""
