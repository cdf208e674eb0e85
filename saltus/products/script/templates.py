"""A trade's terms with its template written in, and the checks of a script that need no market."""

import difflib
from collections.abc import Collection

from saltus.contracts.base import suggestion
from saltus.contracts.products import AnyProduct
from saltus.contracts.schedules import Dates
from saltus.contracts.scripts import AT_MATURITY, Event, Script, Template
from saltus.errors import refusal
from saltus.products.script.built_in import BUILT_IN, BUILT_IN_VERSION
from saltus.programs.names import RESERVED, check_names, names_read, names_used

_LIKE_A_SLIP = 0.8  # a name that is this like a known one is taken to be a misspelling of it


def _texts(events: list[Event]) -> tuple[str, ...]:
    return tuple(event.do for event in events)


def terms_of(template: Template) -> list[str]:
    """Returns the names of a template's terms: those that it lists, and any others that its events read."""
    known = [*template.terms, *template.state, *RESERVED]
    unlisted = sorted(names_read(_texts(template.events)).difference(known))
    return [
        *template.terms,
        *(name for name in unlisted if not difflib.get_close_matches(name, known, 1, _LIKE_A_SLIP)),
    ]


def check_template(template: Template) -> list[str]:
    """Refuses a template that no trade could use, and returns the terms that each must give."""
    _check_events(template.events, terms_of(template), template.state, underlying=None)
    _check_all_are_used(template, "No event uses it")
    return [name for name in terms_of(template) if template.terms.get(name) is None]


def _check_all_are_used(script: Script | Template, fault: str) -> None:
    used = names_used(_texts(script.events or []))
    for field, names in {"terms": script.terms, "state": script.state}.items():
        for name in (name for name in names if name not in used):
            raise refusal(
                f"product.{field}.{name}", f"{fault}. {suggestion(name, sorted(used))}Correct it, or remove it"
            )


def _check_events(events: list[Event], terms: Collection[str], state: Collection[str], underlying: str | None) -> None:
    for field, names in {"terms": terms, "state": state}.items():
        for name in sorted(RESERVED.intersection(names)):
            raise refusal(f"product.{field}.{name}", f"{name} has a meaning of its own in a script: use another name")
    for name in sorted(set(terms).intersection(state)):
        raise refusal(f"product.state.{name}", "A term has this name too: keep the term if it never changes, else this")
    check_names(_texts(events), frozenset(terms), frozenset(state), underlying)


def with_template(terms: Script, template: Template, version: int, is_checked: bool = True) -> Script:
    """Returns the trade with the template's events and defaults. If it is checked, refuses terms that do not fit."""
    names = terms_of(template)
    defaults = {name: value for name, value in template.terms.items() if value is not None}
    for field, given, known in (("terms", terms.terms, names), ("state", terms.state, list(template.state))):
        for name in (name for name in given if name not in known and is_checked):
            cure = f"{suggestion(name, known)}It has {', '.join(known) or 'none'}"
            raise refusal(f"product.{field}.{name}", f"The template {terms.template} has no such name. {cure}")
    if is_checked and (missing := [name for name in names if name not in defaults | terms.terms]):
        message = f"The template {terms.template} has no default for {', '.join(missing)}: give each in terms"
        raise refusal(f"product.terms.{missing[0]}", message)
    written = {"events": template.events, "terms": defaults | terms.terms, "state": template.state | terms.state}
    return terms.model_copy(
        update=written | {"schedules": template.schedules | terms.schedules, "template_version": version}
    )


def written_out(terms: Script) -> Script:
    """Returns a trade that has its events, which are those of a built-in template if it names one."""
    if terms.events or terms.template is None:
        return terms
    if terms.template not in BUILT_IN:
        cure = f"{suggestion(terms.template, BUILT_IN)}Store it on the service, or use one of {', '.join(BUILT_IN)}"
        raise refusal("product.template", f"There is no template {terms.template!r}. {cure}")
    if terms.template_version not in (None, BUILT_IN_VERSION):
        raise refusal("product.template_version", f"A built-in template has only version {BUILT_IN_VERSION}: remove it")
    return with_template(terms, BUILT_IN[terms.template].template, BUILT_IN_VERSION)


def terms_of_script(terms: AnyProduct) -> dict[str, object]:
    """Returns every term that a script has or reads, with None for one that has no value. Other products have none."""
    if not isinstance(terms, Script):
        return {}
    built_in = None if terms.events else BUILT_IN.get(terms.template or "")
    unset = sorted(names_read(_texts(terms.events or [])).difference(terms.state, RESERVED))
    return {**dict.fromkeys(unset), **(built_in.template.terms if built_in else {}), **terms.terms}


def awaiting_template(terms: AnyProduct) -> Script | None:
    """Returns the product if it is a script that names a stored template, which is not yet written in."""
    return terms if isinstance(terms, Script) and not terms.events and terms.template not in BUILT_IN else None


def schedules_of_events(terms: Script) -> list[tuple[str, Dates | None]]:
    """Returns, for each event, the field that states its dates, and those. None stands for the maturity."""
    found, used = [], set[str]()
    for place, event in enumerate(terms.events or ()):
        field, on, followed = f"events.{place}.on", event.on, list[str]()
        while isinstance(on, str) and (on != AT_MATURITY or on in terms.schedules):
            if on not in terms.schedules or on in followed or on == AT_MATURITY:
                raise refusal(f"product.{f'schedules.{on}' if terms.template else field}", _why_no_schedule(on, terms))
            followed.append(on)
            field, on = f"schedules.{on}", terms.schedules[on]
        found.append((field, None if isinstance(on, str) else on))
        used.update(followed)
    for name in (name for name in terms.schedules if name not in used):
        raise refusal(
            f"product.schedules.{name}", f"No event runs on it. {suggestion(name, used)}Correct it, or remove it"
        )
    return found


def _why_no_schedule(name: str, terms: Script) -> str:
    if name == "continuous":
        return 'A script runs on dates, so it cannot be continuous: give a count, a list of times, or {"every": "1D"}'
    if name in terms.schedules:
        return f"The schedule {name} stands for itself, or for the maturity: give it dates, under another name"
    return (
        f"There is no schedule {name}. {suggestion(name, [*terms.schedules, AT_MATURITY])}Give its dates in schedules"
    )


def check_script(terms: Script, underlying: str | None) -> None:
    """Refuses what is wrong with a script in any market. With no `underlying`, it may name any, and a stored template."""
    if underlying is None and not terms.events and terms.template not in BUILT_IN:
        return
    terms = written_out(terms)
    if terms.template:  # a misspelt name would leave the template's default in its place
        _check_all_are_used(terms, f"The template {terms.template} has no such name")
    _check_events(terms.events or [], terms.terms, terms.state, underlying)
    schedules_of_events(terms)
