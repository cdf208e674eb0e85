"""From a Bermudan's terms to its trade. Its closes do not matter: only its holder can say that it was exercised."""

from datetime import date

from saltus.claims.strike_payoff import StrikePayoff
from saltus.claims.trade import Trade
from saltus.contracts.products import American, Bermudan, European
from saltus.contracts.schedules import Schedule
from saltus.errors import refusal
from saltus.market import Market
from saltus.products.bermudan.claim import BermudanClaim
from saltus.products.schedules import Life, observe
from saltus.products.vanilla.resolve import paying_at_maturity


def resolve_bermudan(terms: Bermudan, life: Life, market: Market) -> Trade:
    return _resolve(StrikePayoff.option(terms.right, terms.strike), terms.exercise, life, market)


def resolve_american(terms: American, life: Life, market: Market) -> Trade:
    return _resolve(StrikePayoff.option(terms.right, terms.strike), "continuous", life, market)


def american_exercised(terms: American | Bermudan, day: date, market: Market) -> European:
    """Returns the option that pays what an exercise did: at the close of a past day, or today at the spot."""
    maturity = 0.0 if day == market.today else day
    return European(right=terms.right, strike=terms.strike, maturity=maturity, basket=terms.basket)


def bermudan_exercised(terms: Bermudan, day: date, market: Market) -> European:
    """Returns what `american_exercised` does, or refuses a day on which there was no right to exercise."""
    life = Life.of(terms, market)
    exercise = observe(terms.exercise, "exercise", life, market)
    days = [
        *exercise.past,
        *[market.today] * exercise.today,
        *map(market.day_of, exercise.future),
        life.last_day(market),
    ]
    if not exercise.is_continuous and day not in days:
        nearest = min(days, key=lambda each: abs(each - day))
        raise refusal("ended_on", f"It could not be exercised on {day}: give one of its dates, such as {nearest}")
    return american_exercised(terms, day, market)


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
