"""From a Bermudan's terms to its trade. Its past does not matter: a trade that is still held was not exercised."""

from saltus.claims.strike_payoff import StrikePayoff
from saltus.claims.trade import Trade
from saltus.contracts.products import American, Bermudan
from saltus.contracts.schedules import Schedule
from saltus.market import Market
from saltus.products.bermudan.claim import BermudanClaim
from saltus.products.schedules import Life, observe
from saltus.products.vanilla.resolve import paying_at_maturity


def resolve_bermudan(terms: Bermudan, life: Life, market: Market) -> Trade:
    return _resolve(StrikePayoff.option(terms.right, terms.strike), terms.exercise, life, market)


def resolve_american(terms: American, life: Life, market: Market) -> Trade:
    return _resolve(StrikePayoff.option(terms.right, terms.strike), "continuous", life, market)


def _resolve(option: StrikePayoff, schedule: Schedule, life: Life, market: Market) -> Trade:
    exercise = observe(schedule, "exercise", life, market)
    if life.matures_today:
        return paying_at_maturity(option, life, market)
    claim = BermudanClaim(
        life.ending_at_maturity(exercise.future),
        option,
        exercisable_today=exercise.today > 0,
        ex_dates=market.ex_dates(life.maturity),
        continuously_monitored=exercise.is_continuous,
    )
    return Trade(life.payment, claim)
