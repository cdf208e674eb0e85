"""A new product's fields must be read from files, and limited, with no change in the service."""

from datetime import date
from typing import Literal

import pytest

from app.product_fields import PRODUCT_CONTRACTS, PRODUCT_FIELD_KINDS, FieldKind, field_kinds, kind_of
from app.uploads.books.headings import COLUMN_KINDS
from app.uploads.books.statements import read_cell
from saltus.contracts.base import Contract, Price
from saltus.contracts.schedules import Schedule
from saltus.contracts.times import TimeOrPast, Times
from saltus.spreadsheets.conventions import Conventions

CONVENTIONS = Conventions(decimal_mark="comma", date_order="dmy")


class NewProduct(Contract):
    lower: Price
    upper: Price | None
    periods: int
    rebate_at: Literal["first_hit", "maturity"]
    weights: list[float]
    memory: bool
    resets: Schedule
    coupon_dates: Times | None
    payment_date: TimeOrPast | None
    label: str


@pytest.mark.parametrize("product", PRODUCT_CONTRACTS, ids=lambda product: product.__name__)
def test_every_field_of_every_product_has_the_kind_of_its_column(product):
    kinds = field_kinds(product)
    nested = ("basket", "events", "terms", "state", "schedules")  # these have columns of their own
    nested += ("price_multiples",)  # a split writes it
    assert list(kinds) == [name for name in product.model_fields if name not in nested]
    assert kinds == {name: COLUMN_KINDS[name] for name in kinds}


def test_the_products_are_found():
    assert PRODUCT_FIELD_KINDS["strike"] is FieldKind.NUMBER
    assert PRODUCT_FIELD_KINDS["fixings"] is FieldKind.SCHEDULE


@pytest.mark.parametrize(
    ("field", "cell", "value"),
    [
        ("lower", "80,5", 80.5),
        ("upper", "1.200", 1200),
        ("periods", "4", 4),
        ("rebate_at", "First hit", "first_hit"),
        ("weights", "0,25|0,75", [0.25, 0.75]),
        ("memory", "Yes", True),
        ("memory", "0", False),
        ("resets", "12", 12),
        ("resets", "Continuous", "continuous"),
        ("resets", "01/02/2027|01/03/2027", [date(2027, 2, 1), date(2027, 3, 1)]),
        ("coupon_dates", "01/02/2027", [date(2027, 2, 1)]),
        ("payment_date", "03/04/2027", date(2027, 4, 3)),
        ("payment_date", "1,5", 1.5),
        ("label", "Note 7-B", "Note 7-B"),
    ],
)
def test_a_new_products_cells_are_read_by_their_annotations(field, cell, value):
    assert read_cell(field, field_kinds(NewProduct)[field], cell, CONVENTIONS) == value


@pytest.mark.parametrize("annotation", [NewProduct, list[NewProduct], dict[str, float], float | Literal["atm"]])
def test_what_fits_no_cell_has_no_kind(annotation):
    assert kind_of(annotation) is None
