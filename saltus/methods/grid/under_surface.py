"""The base of the methods that may run under a surface."""

from saltus.contracts.results import Notice
from saltus.market.surface_model import SurfaceModel
from saltus.methods.core.method import Method, Options
from saltus.methods.core.problem import Problem


class TakesSurface(Method[Options]):
    reads_leverage = True
    """If not, the local volatility alone gives what it values."""

    def warnings_once_run(self, problem: Problem) -> list[Notice]:
        from saltus.methods.grid.surface_warnings import surface_warnings

        world = problem.world
        return [
            notice.about(name) if len(world.underlyings) > 1 else notice
            for name, own in world.underlyings.items()
            if isinstance(own.model, SurfaceModel) and problem.horizon
            for notice in surface_warnings(own.model, problem.horizon * world.years_of(name), self.reads_leverage)
        ]
