"""Prints docs/which-method.md from the capabilities."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from saltus.contracts.capabilities import Capabilities, RuleText
from saltus.planning.capabilities import VARIANTS, capabilities

_PAGE = """\
# Which method runs, and why

`auto` takes the first [method](methods.md) below whose needs and preferences are met, or else the first whose needs are.
`monte_carlo` does the same among the simulations, as does `auto` when `paths` is given.

{rules}

With typical parameters, that gives:

{choices}

`/v1/capabilities` adds the valid estimators and each refusal's reason. `make generated` writes this page from it."""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---" for _ in header], *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _rule(rule: RuleText) -> str:
    prefers = f"\n  - Prefers: {'; '.join(rule.prefers)}." if rule.prefers else ""
    return f"- **`{rule.method}`.** {rule.why}\n  - Needs: {'; '.join(rule.needs)}.{prefers}"


def _grouped(names: Iterable[str], lines: Iterable[Sequence[str]]) -> dict[tuple[str, ...], str]:
    """Returns each distinct line of cells, with the names of all that have it."""
    groups = defaultdict(list)
    for name, line in zip(names, lines, strict=True):
        groups[tuple(line)].append(name)
    return {line: ", ".join(group) for line, group in groups.items()}


def _choices(known: Capabilities) -> str:
    """Returns the table of what `auto` takes. Models that it treats alike share a column, and such products a row."""
    chosen = {(each.model, each.variant): f"`{each.auto}`" if each.auto else "refused" for each in known.combinations}
    columns = _grouped(known.models, ([chosen[model, variant] for variant in VARIANTS] for model in known.models))
    rows = _grouped(VARIANTS, zip(*columns, strict=True))
    return _table(["product", *columns.values()], ([variants, *row] for row, variants in rows.items()))


def which_method_page() -> str:
    """Returns the page, as Markdown."""
    known = capabilities()
    return _PAGE.format(rules="\n".join(map(_rule, known.rules)), choices=_choices(known))


if __name__ == "__main__":
    print(which_method_page())
