"""Baskets in a book's file."""

import pytest

from tests.app.test_uploads import errors, read

PUT = {"id": "a", "quantity": "10", "type": "european", "right": "put", "strike": "1", "maturity": "2028-01-04"}
WORST = {"take": "worst", "initial": {"ACME": 100.5, "BRK/B": 5200.0}, "weights": {}}


def file_of(row, delimiter="\t"):
    return "\n".join(delimiter.join(f'"{cell}"' for cell in cells) for cells in (row, row.values()))


def product_of(row):
    book, _ = read(file_of(row))
    return book.trades[0].product


@pytest.mark.parametrize(
    "columns",
    [
        {"Underlying": "ACME; BRK/B", "Basket": "Worst-of", "Basket Initial": "100.5; 5200"},
        {"Underlying": "ACME|BRK/B", "Basket Type": "WO", "Initial": "100.5|5,200.00"},
        {"Underlying": "ACME, BRK/B", "basket": "worst", "basket initial levels": "100.5;5200"},
        {"Underlyings": "ACME / BRK/B", "basket": "worst of", "basket.initial": "100.5;5200"},
        {"basket.take": "worst", "basket.initial.ACME": "100.5", "basket.initial.BRK/B": "5200"},
    ],
)
def test_a_worst_of_reads_alike_however_it_is_written(columns):
    basket = product_of(PUT | columns).basket
    assert (basket.take, basket.initial, basket.weights) == tuple(WORST.values())


def test_weights_may_be_negative_or_percentages():
    spread = product_of(PUT | {"underlying": "A;B", "basket": "spread", "weights": "1;-2", "strike": "-3"})
    assert (spread.basket.weights, spread.strike) == ({"A": 1, "B": -2}, -3)
    mix = product_of(PUT | {"underlying": "A;B", "basket": "sum", "Basket Weights": "60%;40%"})
    assert mix.basket.weights == pytest.approx({"A": 0.6, "B": 0.4})


def test_a_strike_on_performances_may_be_a_percentage_and_a_name_may_have_a_comma():
    put = product_of(PUT | {"underlying": "Acme, Inc.; B", "basket": "worst", "initial": "9;8", "strike": "90%"})
    assert (put.strike, put.basket.members) == (0.9, ("Acme, Inc.", "B"))


def test_any_column_can_be_read_as_the_basket():
    book, _ = read(file_of(PUT | {"underlying": "A;B", "Korb": "Best"}), map=["Korb:basket"])
    assert book.trades[0].product.basket.take == "best"


def test_the_levels_of_a_note_are_shares_of_where_its_basket_started():
    terms = {
        "type": "autocallable",
        "observations": "4",
        "autocall": "100%",
        "coupon": "2%",
        "coupon_barrier": "0",
        "knock_in": "65%",
    }
    row = {name: PUT[name] for name in ("id", "quantity", "maturity")} | terms
    note = product_of(row | {"underlying": "A;B", "basket": "worst", "initial": "100;52", "start_date": "2027-01-04"})
    assert (note.initial, note.knock_in, note.basket.initial) == (1, 0.65, {"A": 100, "B": 52})


def test_a_column_of_the_baskets_own_names_changes_no_trade():
    book, _ = read(file_of(PUT | {"underlying": "A", "Basket": "Tech 3"}), other_columns="tags")
    assert (book.trades[0].product.basket, book.trades[0].tags) == (None, {"Basket": "Tech 3"})


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"underlying": "A;B"}, "worst, best or sum"),
        ({"underlying": "A;A", "basket": "worst"}, "listed twice"),
        ({"underlying": "A;B", "basket": "worst", "Basket Initial": "1;2;3"}, "3 numbers"),
        ({"underlying": "A;B", "basket": "worst", "Basket Initial": "1;-2"}, "positive"),
        ({"underlying": "A;B", "basket": "worst", "basket.initial.C": "1"}, "in another way"),
        ({"underlying": "A;B", "basket": "spread"}, "1; -1"),
        ({"underlying": "A;B", "basket": "worst", "basket.initial.A": "100", "basket.initial.B": ""}, "B has none"),
        ({"underlying": "A;B", "basket": "worst", "Basket Initial": "100%;100%"}, "is in %"),
        ({"underlying": "A;B", "basket": "worst", "strike": "90%"}, "as a price"),
        ({"underlying": "", "basket": "worst"}, "Name the members"),
    ],
)
def test_a_basket_in_doubt_is_refused(columns, words):
    (message,) = errors(file_of(PUT | columns)).values()
    assert words in message
