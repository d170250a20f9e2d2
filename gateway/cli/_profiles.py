"""vitalgate profiles"""

import json
import textwrap
from argparse import Namespace
from typing import Any

from gateway.cli._columns import print_columns
from gateway.config._profiles import Profile, Profiles
from gateway.model._errors import UserError
from gateway.model._facts import FACT_TYPES, Origin

_LISTED = ("name", "description", "protocol", "line", "evidence")


def _summary(name: str, profile: Profile) -> dict[str, Any]:
    return {
        "name": name,
        "description": profile.description,
        "protocol": profile.protocol,
        "line": profile.line.label,
        "evidence": profile.evidence,
        "notes": profile.notes,
        "facts": {fact.name: fact.value for fact in profile.facts(Origin.PROFILE).values()},
    }


def _with_unit(name: str, value: object) -> str:
    text = " to ".join(map(str, value)) if isinstance(value, tuple) else value
    return f"{text} {FACT_TYPES[name].unit or ''}"


def execute(arguments: Namespace) -> int:
    profiles = Profiles(arguments.profiles)
    try:
        names = [arguments.name] if arguments.name else profiles.names
        summaries = [_summary(name, profiles.get(name)) for name in names]
    except ValueError as error:
        raise UserError(str(error)) from None
    if arguments.json:
        print(json.dumps(summaries, indent=2))
    elif arguments.name:
        (summary,) = summaries
        facts = [(name, _with_unit(name, value)) for name, value in summary["facts"].items()]
        print_columns([*((key, summary[key]) for key in _LISTED), *facts])
        print(f"\n{textwrap.fill(summary['notes'], 80)}")
    else:
        rows = [[summary[key] for key in _LISTED] for summary in summaries]
        print_columns([[key.upper() for key in _LISTED], *rows])
    return 0
