"""vitalgate profiles"""

import json
import textwrap
from argparse import Namespace
from typing import Any

from gateway.cli._columns import print_columns
from gateway.cli._device_table import annex_hh_rows, link_label, markdown
from gateway.config._profiles import Profile, Profiles
from gateway.model._errors import UserError
from gateway.model._facts import FACT_TYPES, Origin

_LISTED = ("name", "description", "protocol", "link", "evidence")
_PARAGRAPHS = ("cable", "menu", "checked_with", "notes")


def _summary(name: str, profile: Profile) -> dict[str, Any]:
    return {
        "name": name,
        "description": profile.description,
        "protocol": profile.protocol,
        "line": profile.line.label,
        "link": link_label(profile),
        "evidence": profile.evidence,
        "checked_with": profile.checked_with,
        "cable": profile.cable,
        "menu": profile.menu,
        "notes": profile.notes,
        "gives": annex_hh_rows(profile),
        "facts": {fact.name: fact.value for fact in profile.facts(Origin.PROFILE).values()},
    }


def _with_unit(name: str, value: object) -> str:
    text = " to ".join(map(str, value)) if isinstance(value, tuple) else value
    return f"{text} {FACT_TYPES[name].unit or ''}"


def _describe(summary: dict[str, Any]) -> None:
    facts = [(name, _with_unit(name, value)) for name, value in summary["facts"].items()]
    print_columns([*((key, summary[key]) for key in _LISTED), *facts])
    gives = ", ".join(name for names in summary["gives"].values() for name in names)
    for key, text in {"gives": gives, **{key: summary[key] for key in _PARAGRAPHS}}.items():
        if text:
            print("\n" + textwrap.fill(f"{key.replace('_', ' ').capitalize()}: {text}", 80))


def execute(arguments: Namespace) -> int:
    profiles = Profiles(arguments.profiles)
    try:
        names = [arguments.name] if arguments.name else profiles.names
        chosen = {name: profiles.get(name) for name in names}
    except ValueError as error:
        raise UserError(str(error)) from None
    summaries = [_summary(name, profile) for name, profile in chosen.items()]
    if arguments.json:
        print(json.dumps(summaries, indent=2))
    elif arguments.markdown:
        print(markdown(chosen))
    elif arguments.name:
        _describe(summaries[0])
    else:
        rows = [[summary[key] for key in _LISTED] for summary in summaries]
        print_columns([[key.upper() for key in _LISTED], *rows])
    return 0
