"""Prints docs/which-method.md from the capabilities."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from saltus.contracts.capabilities import Capabilities
from saltus.planning.capabilities import VARIANTS, capabilities

_PAGE = """\
# Which method runs, and why

`make generated` writes this page from `saltus/methods/registry.py`, which `/v1/capabilities` also reads.

`auto` takes the first method whose needs are met, and passes over one whose preferences are not.
`monte_carlo` does the same among the simulations. Both then choose [the variance reduction](methods.md).

{rules}

With typical parameters, that gives:

{choices}

The refusals say:

{refusals}"""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---" for _ in header], *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _choices(known: Capabilities) -> str:
    """Returns a row for each variant. Models for which `auto` always chooses alike share a column."""
    models_by_column: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for model in known.models:
        chosen = [each.auto for each in known.combinations if each.model == model]
        models_by_column[tuple(f"`{name}`" if name else "refused" for name in chosen)].append(f"`{model}`")
    header = ["product", *(", ".join(models) for models in models_by_column.values())]
    return _table(header, zip(VARIANTS, *models_by_column, strict=True))


def which_method_page() -> str:
    """Returns the page, as Markdown."""
    known = capabilities()
    rules = [[f"`{rule.method}`", "; ".join(rule.needs), "; ".join(rule.prefers), rule.why] for rule in known.rules]
    refusals = dict.fromkeys(each.refusal for each in known.combinations if each.refusal)
    return _PAGE.format(
        rules=_table(["method", "needs", "prefers", "why"], rules),
        choices=_choices(known),
        refusals="\n".join(f"- {refusal}." for refusal in refusals),
    )


if __name__ == "__main__":
    print(which_method_page())
