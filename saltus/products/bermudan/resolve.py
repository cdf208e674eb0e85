"""From a Bermudan's terms to its trade. Its past does not matter: a trade that is still held was not exercised."""

from saltus.claims.leg import Leg
from saltus.claims.trade import Trade
from saltus.contracts.products import Bermudan
from saltus.market import Market
from saltus.products.bermudan.claim import BermudanClaim
from saltus.products.schedules import Life, observe
from saltus.products.vanilla.resolve import leg_at_maturity


def resolve_bermudan(terms: Bermudan, life: Life, market: Market) -> Trade:
    exercise = observe(terms.exercise, "exercise", life, market)
    option = Leg.option(terms.right, terms.strike)
    if life.matures_today:
        return leg_at_maturity(option, life, market)
    claim = BermudanClaim(
        life.ending_at_maturity(exercise.future),
        option,
        exercisable_today=exercise.today > 0,
        continuously_monitored=exercise.is_continuous,
    )
    return Trade(life.maturity, claim)
