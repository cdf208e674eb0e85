"""The roles that the caller has given a file's columns with `map` and `ignore`, now or at an earlier upload.

A column's role is what it holds: a field's name, such as `strike`, or a word such as `side`, `tag` or `ignored`.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

from app.uploads.options import ColumnOptions
from saltus.contracts.base import suggestion
from saltus.errors import refusal
from saltus.spreadsheets.cells import Cell, Row, cell_text, normalise, squeezed
from saltus.spreadsheets.vendors import TAG, heading_key

IGNORED = "ignored"
_MOST_REMEMBERED = 2000
_LONGEST_HEADING = 300


def headings_of(header: Row) -> list[str]:
    return [cell_text(cell)[:_LONGEST_HEADING] or f"column {place + 1}" for place, cell in enumerate(header)]


class ColumnChoices:
    """The role that was chosen for each of some headings."""

    def __init__(self, options: ColumnOptions, remembered: Mapping[str, str], roles: Collection[str]) -> None:
        """`roles` are those that a column may be given. Raises InvalidRequest if `map` names another."""
        for role in set(options.mapping.values()) - {*roles, TAG}:
            cure = f"Use tag, or one of {', '.join(sorted(roles))}"
            raise refusal("map", f"There is no field {role!r}. {suggestion(role, roles)}{cure}")
        self._requested = [("map", *each) for each in options.mapping.items()]
        self._requested += [("ignore", heading, IGNORED) for heading in options.ignore]
        self._roles = {heading: role for heading, role in remembered.items() if role in (*roles, TAG, IGNORED)}
        requested_roles = {heading: role for _, heading, role in self._requested}
        self._loosely = {squeezed(heading): role for heading, role in (self._roles | requested_roles).items()}

    def likely_role(self, cell: Cell) -> str | None:
        """Returns the role of a cell that may be a heading, while the header is still being looked for."""
        return self._loosely.get(heading_key(cell))

    def settle(self, headings: Sequence[str]) -> None:
        """Matches each `map` and `ignore` to one of the file's headings. Raises InvalidRequest if none matches."""
        given: dict[str, str] = {}
        for option, wanted_name, role in self._requested:
            meant = [own for own in headings if normalise(own) == normalise(cell_text(wanted_name))]
            meant = meant or [own for own in headings if squeezed(own) == squeezed(wanted_name)]
            if not meant:
                raise refusal(
                    option,
                    f"No column is headed {wanted_name!r}. {suggestion(wanted_name, headings)}Check its spelling",
                )
            if any(given.setdefault(normalise(own), role) != role for own in meant):
                raise refusal(option, f"{wanted_name!r} is both mapped and ignored: choose one")
        self._roles |= given

    def role_of(self, heading: str) -> str | None:
        return self._roles.get(normalise(heading))

    def take_as_tags(self, headings: Iterable[str]) -> None:
        self._roles |= dict.fromkeys(map(normalise, headings), TAG)

    def to_remember(self) -> dict[str, str]:
        return dict(list(self._roles.items())[-_MOST_REMEMBERED:])
