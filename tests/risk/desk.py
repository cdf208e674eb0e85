"""A small desk that lives through random days, and keeps a cash account with no help from the library.

Its prices and its trades are in the shares of its first day. Only what it posts is in those of later days.
"""

import random
from dataclasses import dataclass, field
from statistics import mean

from tests.books import day

DAYS = [0, 1, 2, 3, 4, 7, 8, 9, 10, 11]  # two weeks, from a Monday
CURRENCIES = {"A": "USD", "B": "EUR"}
KINDS = ("stock", "stock", "forward", "future", "european", "american", "barrier", "autocallable", "asian", "cash")
KINDS += ("phoenix", "puttable")
NOTES = ("autocallable", "phoenix")


@dataclass
class Dividend:
    """It is listed as `first`, a day and an amount or None, until the run of `known_on`."""

    true: tuple
    first: tuple | None
    known_on: int

    def as_of(self, today):
        return self.true if today >= self.known_on else self.first


class Share:
    def __init__(self, draw, runs):
        ex_day, amount = draw.choice(DAYS[1:-3]), draw.choice((1.0, 2.5))
        later = next(run for run in runs if run > ex_day)
        moved_to = DAYS[DAYS.index(ex_day) + 1]
        self.dividend = draw.choice(
            [
                Dividend((ex_day, amount), (ex_day, amount), 0),
                Dividend((ex_day, amount), None, draw.choice((ex_day, later, DAYS[-1]))),
                Dividend((ex_day, amount), (ex_day, amount / 2), draw.choice((later, DAYS[-1]))),
                Dividend((moved_to, amount), (ex_day, amount), draw.choice((ex_day, later))),
            ]
        )
        self.split_day, self.ratio = draw.choice(DAYS[1:]), draw.choice((1, 2, 3, 0.25))
        self.split_is_announced = draw.random() < 0.5
        self.closes, price = {}, 100.0
        for each in DAYS:
            self.closes[each] = price = price * draw.uniform(0.96, 1.04)
        # A day's spot may be a little off its close, and a missed night's close may come late.
        self.spots = {run: self.closes[run] * draw.choice((1, 1, 1.01)) for run in runs}
        self.close_is_known_on = {each: each + draw.choice((1, 1, 3)) for each in DAYS}
        self.volatilities = {run: draw.uniform(0.2, 0.3) for run in runs}
        self.rates = {run: draw.choice((0.02, 0.03)) for run in runs}
        self.marked = [run for run in runs if run in (0, DAYS[-1]) or draw.random() < 0.85]

    def shares(self, on):
        return self.ratio if on >= self.split_day else 1

    def given_closes(self, today):
        is_last = today == DAYS[-1]
        return {
            each: self.closes[each]
            for each in DAYS
            if each < today and (is_last or today >= self.close_is_known_on[each])
        }

    def prices(self, today):
        """All that the desk knows of the closes, with today's."""
        return {run: self.spots[run] for run in self.marked if run <= today} | self.given_closes(today)

    def marks(self, today, currency):
        dividend, is_listed = self.dividend.as_of(today), self.split_is_announced or today >= self.split_day
        market = {
            "spot": self.spots[today] / self.shares(today),
            "rate": self.rates[today],
            "currency": currency,
            "valuation_date": day(today),
            "history": {day(each): close / self.shares(each) for each, close in self.given_closes(today).items()},
            "dividends": [{"time": day(dividend[0]), "amount": dividend[1] / self.shares(min(dividend[0], today))}]
            if dividend
            else [],
            "splits": [{"time": day(self.split_day), "ratio": self.ratio}] if is_listed else [],
        }
        return {"market": market, "model": {"type": "black_scholes", "sigma": self.volatilities[today]}}


@dataclass
class Deal:
    id: str
    name: str
    kind: str
    dealt: int
    maturity: int
    strike: float
    quantity: float
    price: float
    fees: float
    book: str
    exercised: int | None = None
    exercise_is_known_on: int = 0
    leaves_as_it_ends: bool = False
    dates: list = field(default_factory=list)

    def product(self, shares):
        """Its terms in the shares of its own day."""
        strike, maturity, dates = self.strike / shares, day(self.maturity), list(map(day, self.dates))
        option = {"right": "put", "strike": strike, "maturity": maturity}
        knock_out = {
            "barrier": 1.03 * strike,
            "direction": "up",
            "knock": "out",
            "rebate": 2 / shares,
            "rebate_at": "hit",
        }
        note = {"maturity": maturity, "amount": 100.0, "initial": strike, "observations": dates, "autocall": 1.02}
        terms = {
            "stock": {},
            "forward": {"strike": strike, "maturity": maturity},
            "future": {"strike": strike, "maturity": maturity},
            "european": option,
            "american": option,
            "barrier": option | knock_out | {"monitoring": dates},
            "asian": option | {"fixings": dates},
            "autocallable": note | {"coupon": 0.01, "coupon_barrier": 0.99, "memory": True, "knock_in": 0.98},
            "cash": {"amount": 100.0, "maturity": maturity},
        }
        script = {"type": "script", "maturity": maturity, "amount": 100.0}
        if self.kind == "phoenix":
            levels = {"initial": strike, "autocall": 1.02, "coupon_barrier": 0.99, "knock_in": 0.98}
            fields = {"terms": levels | {"coupon": 0.01, "memory": 1}, "schedules": {"observations": dates}}
            return script | fields | {"template": "phoenix"}
        if self.kind == "puttable":
            put = f"holder_may_end({shares} * max(strike - price, 0))"
            return script | {"terms": {"strike": strike}, "events": [{"on": dates, "do": put}]}
        return {"type": self.kind, **terms[self.kind]}

    def posted(self, share, today):
        shares = share.shares(self.dealt)
        units = 1 if self.kind in (*NOTES, "puttable", "cash") else shares
        trade = {
            "id": self.id,
            "underlying": self.name,
            "quantity": self.quantity * units,
            "product": self.product(shares),
        }
        trade |= {
            "price": self.price / units,
            "fees": self.fees,
            "trade_date": day(self.dealt),
            "tags": {"book": self.book},
        }
        if self.kind == "cash":
            trade |= {"underlying": None, "currency": CURRENCIES[self.name]}
        return trade | ({"ended_on": day(self.exercised)} if self._is_exercised(today) else {})

    def _is_exercised(self, today):
        return self.exercised is not None and today >= self.exercise_is_known_on

    def payments(self, share, today):
        """Returns what one unit has paid by day, today's too, and whether it has ended. Raises KeyError for a missing close."""
        prices, passed = share.prices(today), [each for each in self.dates if each <= today]
        if self.kind == "stock":
            ex_day, amount = share.dividend.as_of(today) or (0, 0.0)
            return {ex_day - 1: amount} if self.dealt < ex_day <= today else {}, False
        if self._is_exercised(today):
            return {self.exercised: max(self.strike - prices[self.exercised], 0)}, True
        if self.kind == "barrier" and (hits := [each for each in passed if prices.get(each, 0) >= 1.03 * self.strike]):
            return {hits[0]: 2.0}, True
        paid, owed = {}, 0
        for each in passed if self.kind in NOTES else ():
            owed += 1
            if prices[each] >= 0.99 * self.strike:
                paid[each], owed = float(owed), 0
            if prices[each] >= 1.02 * self.strike:
                return paid | {each: paid[each] + 100}, True
        if today < self.maturity:
            return paid, False
        return paid | {self.maturity: paid.get(self.maturity, 0.0) + self._at_maturity(prices)}, True

    def _at_maturity(self, prices):
        if self.kind == "cash":
            return 100.0
        last = mean(prices[each] for each in self.dates) if self.kind == "asian" else prices[self.maturity]
        if self.kind in NOTES:
            return 100 * last / self.strike if last <= 0.98 * self.strike else 100.0
        return last - self.strike if self.kind in ("forward", "future") else max(self.strike - last, 0)


class Desk:
    def __init__(self, seed):
        self._draw = draw = random.Random(seed)
        self.runs = [each for each in DAYS if each in (0, DAYS[-1]) or draw.random() < 0.8]
        self.shares = {name: Share(draw, self.runs) for name in CURRENCIES}
        self.fx = {run: draw.uniform(1.0, 1.2) for run in self.runs}
        self.deals = [self._deal(f"T{k}", kind) for k, kind in enumerate(KINDS)]
        for deal in draw.sample(self.deals, 2):
            if deal.exercised is None and deal.kind not in ("barrier", *NOTES):
                close_out = {"id": f"{deal.id} sold", "quantity": -deal.quantity, "price": draw.uniform(1, 9)}
                self.deals.append(Deal(**vars(deal) | close_out | {"dealt": draw.choice(deal.dates)}))
        self.cash = 0.0
        """In dollars: all that the trades have paid since the first run, less what the deals have cost."""
        self._booked, self._gone = {}, set()

    def _deal(self, name, kind):
        draw = self._draw
        dealt = draw.choice((0, 0, *DAYS[:5]))
        maturity = draw.choice([each for each in (*DAYS, 18) if each > dealt])
        dates = [*[each for each in DAYS if dealt < each < maturity][::2], maturity]
        amounts = draw.uniform(97, 105), draw.choice((-300, 100, 250)), draw.uniform(1, 9), draw.choice((0, 12.5))
        deal = Deal(name, draw.choice("AB"), kind, dealt, maturity, *amounts, draw.choice("xy"), dates=dates)
        deal.leaves_as_it_ends = draw.random() < 0.5
        if kind in ("american", "puttable") and draw.random() < 0.7 and dates[0] in DAYS:
            deal.exercised, deal.exercise_is_known_on = dates[0], dates[0] + draw.choice((0, 0, 2))
        return deal

    def request(self, today):
        """Returns the night's request. A trade may be taken out of the book on the day that it ends."""
        for deal in self.deals:
            share = self.shares[deal.name]
            knows_all = all(each in share.prices(today) for each in DAYS if each <= today)
            may_leave = deal.leaves_as_it_ends and deal.id in self._booked and knows_all and deal.exercised is None
            if may_leave and deal.payments(share, today)[1]:
                self._gone.add(deal.id)
        return {
            "portfolio": {
                "trades": [
                    each.posted(self.shares[each.name], today) for each in self.deals if each.id not in self._gone
                ]
            },
            "underlyings": {
                name: each.marks(today, CURRENCIES[name]) for name, each in self.shares.items() if today in each.marked
            },
            "date": day(today),
            "currency": "USD",
            "fx": {"EUR": self.fx[today]},
            "discount_rates": {"USD": 0.03, "EUR": 0.01},
            "group_by": ["book"],
        }

    def book_the_cash(self, today, waiting):
        """Adds what the desk now knows its trades to have paid and cost, at today's rate, but for those that are `waiting`."""
        for deal in [each for each in self.deals if each.dealt <= today and each.id not in waiting]:
            has_left = deal.id in self._gone
            payments, _ = deal.payments(self.shares[deal.name], today)
            received = sum(amount for on, amount in payments.items() if deal.dealt <= on < today + has_left)
            net = deal.quantity * (received - deal.price) - deal.fees
            if today:
                self.cash += (net - self._booked.get(deal.id, 0.0)) * (self.fx[today] if deal.name == "B" else 1)
            self._booked[deal.id] = net
            if has_left:
                self.deals.remove(deal)
