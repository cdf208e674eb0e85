"""What a script may say, what it means, and how its mistakes are told."""

import random
from contextlib import suppress

import numpy as np
import pytest

import saltus
from saltus.planning.request import plan_price
from saltus.programs.interpreter import Interpreter
from saltus.programs.operations import PAID
from tests.books import day
from tests.scripts.random_scripts import Writer, paid_by_python
from tests.trades import price, request, script

NO_INTEREST = {"spot": 100.0, "rate": 0.0}


def planned(product, market=NO_INTEREST):
    return plan_price(saltus.PriceRequest.parse(request("black_scholes", product, method="exact", market=market)))


def refusal(product):
    with pytest.raises(saltus.InvalidRequest) as refused:
        planned(product)
    return refused.value.errors[0]


@pytest.mark.parametrize("first_seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (100, 200))])
def test_a_random_program_pays_what_python_makes_of_its_text(first_seed):
    for seed in range(first_seed, first_seed + 100):
        times, terms = Writer(seed).script()
        problem, draw = planned(terms).problem, np.random.default_rng(seed)
        log_prices = np.log(100) + draw.normal(0, 0.07, (len(times), 37)).cumsum(0)
        truths = [sum(paid_by_python(terms, times, np.exp(path).tolist())) for path in log_prices.T]
        payoff, program = problem.claim.payoff(problem.timeline), problem.claim.program
        value, gradient = payoff.value_and_gradient(log_prices)
        np.testing.assert_allclose([payoff.value(log_prices), value], [truths, truths], atol=1e-6)

        interpreter = Interpreter(program)
        with np.errstate(all="ignore"):
            for run in program.runs():
                interpreter.run(run, float(np.exp(log_prices[run.date, 0])))
        assert interpreter.state[PAID] == pytest.approx(truths[0], abs=1e-9)

        move = 1e-7 * draw.normal(size=log_prices.shape)
        difference = (payoff.value(log_prices + move) - payoff.value(log_prices - move)) / 2
        np.testing.assert_allclose((gradient * move).sum(0), difference, rtol=1e-3, atol=1e-10)


@pytest.mark.slow
def test_a_mangled_script_is_priced_or_refused_and_nothing_else():
    draw, outcomes = random.Random(0), []
    pieces = [*"()[]{}:,.;=+-*/%<>!&|^~@#'\"\\\n\t 0179é€", " if ", " else ", " not ", "1e999", "**", "lambda", "end()"]
    for seed in range(1500):
        _, terms = Writer(seed % 50).script()
        event = draw.choice(terms["events"])
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(event["do"]) + 1)
            event["do"] = event["do"][:at] + draw.choice(["", *pieces]) + event["do"][at + draw.choice([0, 0, 1, 4]) :]
        outcomes.append(False)
        with suppress(saltus.InvalidRequest):
            outcomes[-1] = bool(planned(terms))
    assert 20 < sum(outcomes) < 500


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("import os", "line 1, column 1", "A statement is"),
        ("pay(__import__('os').getpid())", "line 1, column 5", "The functions are"),
        ("x = 1\npay(x.real)", "line 2, column 5", "no parts"),
        ("pay(prise)", "line 1, column 5", "Did you mean price?"),
        ("pey(1)", "line 1, column 1", "Did you mean pay?"),
        ("pay(maks(1, 2))", "line 1, column 5", "The functions are"),
        ("pay(price ^ 2)", "line 1, column 5", "**"),
        ("pay(5%)", "line 1, column 7", "cannot be read"),
        ("pay(1,000)", "line 1, column 1", "Write pay(x)"),
        ("if price > 100\n    pay(1)", "line 1, column 15", "expected ':'"),
        ("    x = 1\r\n    pay(é + y)", "line 2, column 9", "é is not known"),
        ("é = 1; pay(y)", "line 1, column 12", "y is not known"),
        ("if price > 100: x = 1\npay(x)", "line 2, column 5", "every way"),
        ("if n > 9: pay(cupon)", "line 1, column 15", "Did you mean coupon?"),
        ("coupon = 1", "line 1, column 1", "is a term"),
        ("price += 1", "line 1, column 1", "cannot be set"),
        ("end()\npay(1)", "line 2, column 1", "has ended"),
        ("x = pay(1)", "line 1, column 5", "no value"),
        ("pay(True)", "line 1, column 5", "1 is true"),
        ("pay(1 / (n - 2))", "line 1, column 5", "no number"),
        ("pay(levels[n])", "line 1, column 5", "there is no levels[3]"),
        ("pay(levels[n - 1] if n < 2 else 0)", "line 1, column 5", "there is no levels[-1]"),
        ("pay(levels[price])", "line 1, column 12", "whole number"),
        ("pay(levels)", "line 1, column 5", "is a list"),
        ("pay(coupon[n])", "line 1, column 5", "one number"),
        ("pay(prices['ACME'])", "line 1, column 5", "write price"),
        ("# nothing", "line 1, column 1", "does nothing"),
        (f"pay({'(' * 300}1{')' * 300})", "line 1", "nested"),
        (f"pay({'-' * 9000}1)", "line 1", "nested"),
        (f"pay(1{'+1' * 4000})", "line 1", "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_gets_its_event_its_line_and_its_column(text, place, words):
    error = refusal(script(("maturity", "pay(1)"), (4, text), terms={"coupon": 0.02, "levels": [1, 2]}))
    assert error.message.startswith(f"In events[1], {place}")
    assert words in error.message
    assert error.field in ("product.events.1.do", "product.terms.levels", "product.terms.coupon")


@pytest.mark.parametrize(
    ("product", "field"),
    [
        (script(("continuous", "pay(1)")), "product.events.0.on"),
        (script(("2027-06-01", "pay(1)")), "product.events.0.on"),
        (script(("dates", "pay(1)"), schedules={"date": 4}), "product.events.0.on"),
        (script((4, "pay(1)"), schedules={"dates": 4}), "product.schedules.dates"),
        (script(("a", "pay(1)"), schedules={"a": "b", "b": "a"}), "product.schedules.b"),
        (script(([], "pay(1)")), "product.events.0.on"),
        (script(([0.5, 2.0], "pay(1)")), "product.events.0.on"),
        (script((2, "pay(levels[n])"), terms={"levels": [1, 2, 3]}), "product.terms.levels"),
        (script((2, "pay(1)"), terms={"count": 1}), "product.terms.count"),
        (script((2, "pay(x)"), terms={"x": 1}, state={"x": 1}), "product.state.x"),
        (script((2, "pay(1\x00)")), "product.events.0.do"),
        (script(*[(20_000, "x += price * x\nif x > 1: pay(x)")] * 6, state={"x": 1}), "product.events"),
        ({"type": "script", "maturity": 1}, "product.events"),
        (script((2, "pay(1)"), template="phoenix"), "product.events"),
    ],
)
def test_what_is_wrong_beside_the_text_names_its_field(product, field):
    assert refusal(product).field == field


@pytest.mark.parametrize(
    ("text", "paid"),
    [
        ("pay(levels[n - 1] if n else levels[-1])", 3 + 1 + 2),
        ("if n == 0 or levels[n - 1] > 1: pay(1)", 2),
        ("pay(n and 5 or 7)", 17),
        ("pay((-1) ** n * count + 3 * years)", 3 + 6),
        ("pay(1)\nif n == 1: end()\npay(10)", 12),
        ("pay(log(price - 500) if price > 1e9 else 1)", 3),
        ("pay(price > 1e9 and log(price - 500) > 1)", 0),
    ],
)
def test_what_needs_no_chance_is_paid_as_written(text, paid):
    for method in ("auto", "monte_carlo"):
        result = price("black_scholes", script((3, text), terms={"levels": [1, 2, 3]}), (), method, NO_INTEREST)
        assert result.price.value == pytest.approx(paid, abs=1e-6)


def test_events_on_one_date_run_in_the_order_listed_and_stop_at_the_end():
    events = (2, "x = 10 * x + 1"), (1, "x = 10 * x + 2\npay(x)\nend()"), ("maturity", "pay(1000)")
    assert price("nig", script(*events, state={"x": 0}), market=NO_INTEREST).price.value == pytest.approx(112)


def test_a_close_that_is_on_a_level_is_not_put_off_it_by_rounding():
    market = NO_INTEREST | {"valuation_date": day(0), "history": {day(-3): 110.0}}
    events = ([day(-3)], "if price >= 1.1 * 100: hit = 1\nif price / 100 - 1 > 0.1: hit = 5"), ("maturity", "pay(hit)")
    assert price("nig", script(*events, state={"hit": 0}), market=market).price.value == pytest.approx(1)


def test_a_payment_that_is_no_number_fails_the_price_and_says_where_to_look():
    with pytest.raises(saltus.NumericalError, match="a log, a root or a division"):
        price("black_scholes", script((4, "if sqrt(price - 90) > 1: pay(1)")))
