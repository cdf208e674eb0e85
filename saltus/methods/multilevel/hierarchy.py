"""What the multilevel driver knows of the levels that it draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from pydantic import JsonValue

from saltus.market.greeks import Greek
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream


@dataclass(frozen=True)
class CoupledLevel:
    """One level of a multilevel run: an approximation that is drawn on the same paths as the coarser one below it."""

    draw: Callable[[Stream], list[Array]]
    """Gives the fine samples and, above level 0, the coarse ones. Rows: the outputs, then each bump's bias."""
    lanes: int
    nanoseconds: float
    """The modelled cost of one path."""
    description: dict[str, float | None]


class Hierarchy(ABC):
    """Ever finer approximations of some outputs. Arrays have an entry for each output."""

    count: int
    """The most levels there can be. A lone level has no bias."""
    greeks: tuple[Greek, ...] = ()
    """If the outputs are a price and its Greeks, those Greeks."""
    tolerances: Array
    sizes: Array
    """How much one paying path might add to the output, for a sample that has seen few."""
    is_rough: Array
    """Whether the output jumps, so that two levels differ rarely but by much."""
    decay: Array
    """Each level leaves at most this share of the bias."""
    extrapolates = False
    """Whether that share is the true rate, so that the levels beyond the last can be summed and added."""
    bumped: tuple[int, ...] = ()
    """The outputs that have a row for their bump's bias."""

    @abstractmethod
    def level(self, index: int, refinement: int) -> CoupledLevel:
        """Returns a level. Each refinement halves its bumps."""

    @abstractmethod
    def settled_bias(self) -> Array:
        """Returns the bias that no level removes. It is known once a level has been drawn."""

    def diagnostics(self) -> dict[str, JsonValue]:
        """Returns the result's diagnostics, other than the table of levels."""
        return {}

    @property
    def rows(self) -> int:
        """How many rows a level draws."""
        return len(self.tolerances) + len(self.bumped)
