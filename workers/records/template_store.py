"""Writes a desk's stored templates into the scripts that name them."""

from contextlib import suppress
from functools import cache, partial

from saltus.contracts.books import Portfolio
from saltus.contracts.products import AnyProduct
from saltus.contracts.scripts import Template
from saltus.errors import InvalidRequest, refusal
from saltus.products import awaiting_template, with_template
from workers.records.record import RecordQuery, Unreadable
from workers.records.record_store import RecordStore


def _stored(records: RecordStore, name: str, version: int | None) -> tuple[Template, int] | None:
    record = records.read("templates", name, RecordQuery(version)).checked()
    return (record.parsed(Template), record.metadata.version) if record.has_body else None


class Templates:
    """Reads each template once, so that all of one request's trades get the same version."""

    def __init__(self, records: RecordStore) -> None:
        self._stored = cache(partial(_stored, records))

    def written_into(self, terms: AnyProduct) -> AnyProduct:
        """Returns a product with any stored template that it names written in, or refuses it."""
        if not (script := awaiting_template(terms)):
            return terms
        if found := self._stored(script.template, script.template_version):
            return with_template(script, *found)
        if script.template_version:
            cure = f"GET /v1/templates/{script.template}/versions lists those that are kept"
            raise refusal("product.template_version", f"There is no such version of that template. {cure}")
        raise refusal("product.template", f"No template is stored as {script.template!r}: GET /v1/templates lists them")

    def offered_to(self, terms: AnyProduct) -> AnyProduct:
        """Does the same for one of many trades. If it does not fit, it gets the template as it is, and so fails alone."""
        with suppress(InvalidRequest, Unreadable):
            return self.written_into(terms)
        with suppress(Unreadable):
            if (script := awaiting_template(terms)) and (
                found := self._stored(script.template, script.template_version)
            ):
                return with_template(script, *found, is_checked=False)
        return terms

    def offered_to_book(self, book: Portfolio) -> Portfolio:
        products = ((trade, self.offered_to(trade.product)) for trade in book.trades)
        trades = [
            trade if own is trade.product else trade.model_copy(update={"product": own}) for trade, own in products
        ]
        return Portfolio.model_construct(trades=trades)
