"""One underlying's standard options on one day, from a file that may hold several of each."""

from collections import Counter
from collections.abc import Callable, Hashable
from datetime import date
from functools import cache

from app.uploads.chains.listing import ChainRows, OptionRow, says_yes
from app.uploads.symbols import is_adjusted, plain_name, underlying_of
from saltus.contracts.results import Notice
from saltus.errors import refusal
from saltus.spreadsheets.cells import Cell, cell_text
from saltus.spreadsheets.errors import BadCell, abridged

_SHORTEST_WEEKLY_ROOT = 4  # letters. IT and ITW are two companies


class QuoteSelection:
    """Narrows a file's options down. Each method raises InvalidRequest if the caller must choose."""

    def __init__(self, listing: ChainRows) -> None:
        self._listing = listing
        self._places = {role: own[0] for role, own in listing.columns.blocks[0].places.items()}
        self.options = listing.options()
        self.warnings: list[Notice] = []

    def _roots(self) -> list[str]:
        if (place := self._places.get("root")) is None:
            return [option.contract.root if option.contract else "" for option in self.options]
        first_word = cache(lambda cell: cell_text(cell).upper().partition(" ")[0])
        return [first_word(option.row[place]) for option in self.options]

    def _keep(self, labels: list[str] | list[bool] | list[date | None], wanted: Callable[[Hashable], bool]) -> int:
        """Keeps the options whose labels are wanted, and returns how many went."""
        kept, count = set(filter(wanted, set(labels))), len(self.options)
        if len(kept) < len(set(labels)):
            self.options = [option for option, label in zip(self.options, labels, strict=True) if label in kept]
        return count - len(self.options)

    def choose_underlying(self, requested: str | None) -> None:
        roots, (_, place) = self._roots(), self._listing.symbol_places(self._listing.columns.blocks[0])
        if place is None:
            all_roots = set(roots)
            family = {root: _family(root, all_roots) for root in all_roots}
            names = [family[root] for root in roots]
        else:
            name_in = cache(lambda cell: underlying_of(plain_name(cell_text(cell))))
            names = [name_in(option.row[place]) for option in self.options]
        found = sorted(set(names) - {""})
        if requested is None and len(found) > 1:
            raise refusal(
                "underlying", f"The file has options on {abridged(found)}: choose one, as underlying={found[0]}"
            )
        if requested is not None:
            name = plain_name(cell_text(requested))
            if name not in found and name not in roots:
                cure = f"choose one of {abridged(found)}" if found else "remove it, for the file names none"
                raise refusal("underlying", f"The file has no options on {requested}: {cure}")
            self._keep(names if name in found else roots, lambda label: label == name)

    def choose_day(self, requested: date | None) -> date | None:
        """Returns the day that a column gives, if one does."""
        if (place := self._places.get("date")) is None:
            return None
        heading, days = self._listing.columns.headings[place], list[date | None]()
        for option in self.options:
            try:
                days.append(self._listing.read_day(option.row[place]))
            except BadCell as error:
                self._listing.errors.add(option.number, "date", error.about(option.row[place]), heading)
                self._listing.errors.raise_if_any()
        found = sorted(filter(None, set(days)))
        if len(found) <= 1:
            return next(iter(found), None)
        if requested not in found:
            span = f"The column {heading} has {len(found):,} days, from {found[0]} to {found[-1]}"
            cure = f"choose one, as date={found[-1]}. If they are not the days of the quotes, give ignore={heading}"
            raise refusal("date", f"{span}{f', and not {requested}' if requested else ''}: {cure}")
        self._keep(days, lambda day: day == requested)
        return requested

    def keep_standard(self) -> None:
        """Leaves out contracts that deliver something else, and single exchanges' quotes beside those of all."""
        roots, flag, size = self._roots(), self._places.get("adjusted"), self._places.get("contract_size")
        all_roots, groups = set(roots), {option.group for option in self.options}
        odd_roots = {root for root in all_roots if is_adjusted(root) and _family(root, all_roots) != root}
        odd_groups = {group for group in groups if group.is_adjusted}
        odd_cells: dict[int, set[Cell]] = {}
        if flag is not None:
            odd_cells[flag] = set(filter(says_yes, self._listing.distinct_at({flag})))
        if size is not None:
            sizes = Counter(option.row[size] for option in self.options)
            odd_cells[size] = {cell for cell, _ in sizes.most_common()[1:] if says_yes(cell)}
        if odd_roots or odd_groups or any(odd_cells.values()):
            are_odd = [
                root in odd_roots
                or each.group in odd_groups
                or any(each.row[at] in own for at, own in odd_cells.items())
                for each, root in zip(self.options, roots, strict=True)
            ]
            if not all(are_odd) and (count := self._keep(are_odd, lambda is_odd: not is_odd)):
                which = f" ({abridged(sorted(odd_roots))})" if odd_roots else ""
                self._warn(f"{count:,} quotes of adjusted contracts{which}, which do not deliver the usual shares")
        venues = [option.contract.series if option.contract else "" for option in self.options]
        if any(venue.startswith("-") for venue in set(venues)):
            best = "" if "" in venues else Counter(venues).most_common(1)[0][0]
            if count := self._keep(venues, lambda venue: venue == best):
                self._warn(f"{count:,} quotes of single exchanges")

    def _warn(self, what: str) -> None:
        self.warnings.append(Notice(code="quotes_left_out", message=f"These were left out: {what}."))

    def check_each_is_listed_once(self) -> None:
        """Refuses two different prices for one option, which show that an unread column tells them apart."""
        series, seen = self._places.get("series"), dict[Hashable, OptionRow]()
        for option, root in zip(self.options, self._roots(), strict=True):
            twin = option.contract.series if option.contract else None if series is None else option.row[series]
            key = root, twin, option.group.label, option.block, option.right, option.expiry, option.strike
            if (first := seen.setdefault(key, option)).amounts != option.amounts:
                raise refusal("body", self._why_twice(first, option))

    def _why_twice(self, first: OptionRow, second: OptionRow) -> str:
        columns = self._listing.columns
        suspects = [*columns.unknown, *columns.places_of(["date"])]
        differing = [place for place in suspects if first.row[place] != second.row[place]]
        differing.sort(key=lambda place: len(self._listing.distinct_at({place})))
        fault = f"Rows {first.number} and {second.number} give one option two prices"
        if not differing:
            return f"{fault}: send one underlying's quotes of one time, with a column for the expiry and the right"
        headings = [columns.headings[place] for place in differing]
        cure = f"say what that is, as map={headings[0]}:date, underlying, maturity or right; or send just one of each"
        return f"{fault}, and differ under {abridged(headings)}: {cure}"


def _family(root: str, roots: set[str]) -> str:
    """Returns the underlying of a root, which may be the weekly or the adjusted twin of another in the file."""
    is_twin = is_adjusted(root) or (root.endswith("W") and len(root) >= _SHORTEST_WEEKLY_ROOT)
    return underlying_of(root[:-1] if is_twin and root[:-1] in roots else root)
