"""The task of a claim that reads the price only on its dates, such as a Bermudan or an autocallable."""

import math
from collections import defaultdict
from dataclasses import dataclass

from saltus.claims.events import Payout
from saltus.methods.grid.common.states import resting_payout
from saltus.methods.grid.stepping.graded_axis import Focus
from saltus.methods.grid.stepping.mesher import LEVEL_WEIGHT, Mesher, MeshInputs, MeshPoints, OpenMesher
from saltus.methods.grid.stepping.tasks.task import Task

_MOST_FOCUSED_LEVELS = 3


@dataclass(frozen=True)
class DatedTask(Task):
    knows_options: bool
    """Whether the value of a call or a put that is sure to be paid may be left off the grid."""

    @property
    def resting(self) -> Payout:
        return resting_payout(self.events, self.knows_options)

    def mesher(self, inputs: MeshInputs) -> Mesher:
        return OpenMesher(inputs, self._mesh_points)

    def _mesh_points(self, mesher: OpenMesher) -> MeshPoints:
        """The sooner the first date is, the finer is the detail that it leaves in today's values."""
        detail = mesher.deviation_at(float(mesher.problem.claim.times[0]))
        if self.events.triggers:  # each level has a focus of its own
            detail = math.sqrt(detail * mesher.problem.deviation)
        return MeshPoints([*self._level_foci(mesher), *mesher.strikes_at_maturity()], mesher.spot_width(detail))

    def _level_foci(self, mesher: OpenMesher) -> list[Focus]:
        """Returns a focus for each of the levels that are watched on most dates, that of the most first."""
        problem, timeline = mesher.problem, mesher.problem.timeline
        dates_of: dict[float, set[int]] = defaultdict(set)
        for trigger in self.events.triggers:
            dates_of[trigger.level].update(trigger.dates)
        origins = timeline.log_forwards - mesher.centres(timeline.times)
        foci: list[Focus] = []
        for level in sorted(dates_of, key=lambda each: -len(dates_of[each]))[:_MOST_FOCUSED_LEVELS]:
            dates = sorted(dates_of[level])
            places = (timeline.price_map.shifted(-timeline.cash).log_modelled(level) - origins)[dates]
            between_dates = problem.deviation_after(problem.duration / len(dates))
            width = max(mesher.density.level_width * between_dates, float(places.std()))
            foci.append(Focus(float(places[len(places) // 2]), width, LEVEL_WEIGHT / (1 + len(foci))))
        return foci
