"""vitalgate patients"""

import asyncio
import json
import re
import sqlite3
import sys
from argparse import Namespace
from contextlib import closing
from datetime import UTC, datetime, timedelta
from typing import Any

from gateway.cli import _patients_text as text
from gateway.cli._operator import operator_name
from gateway.config._checking import checked
from gateway.config._requests import REQUESTS, Request
from gateway.config._site import Site, read_site
from gateway.core.census._census import Census
from gateway.journal._audit import read_entries
from gateway.journal._census_codec import load_roll
from gateway.journal._database import FILE_NAME, connect
from gateway.journal._losses import stale_since_ms
from gateway.model._errors import UserError
from gateway.model._notices import Notice
from gateway.service import _clock, _control
from gateway.service import _patient_reports as reports

_AGO = re.compile(r"(\d{1,6})\s*(s|min|m|h|d)\s+ago", re.ASCII)
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_FIELDS = ("device", "patient", "family", "given", "from", "until", "reason", "correction")


def execute(arguments: Namespace) -> int:
    site = read_site(arguments.config)
    command = arguments.action.replace("-", "_")
    result = _change(site, command, arguments) if command in REQUESTS else _read(site, arguments)
    if arguments.json:
        print(json.dumps(result, indent=2))
    elif command in REQUESTS:
        print(text.outcome(command, result), file=sys.stderr)
    else:
        text.SHOW[command](result)
    return 0


def _read(site: Site, arguments: Namespace) -> Any:
    if not (site.state / FILE_NAME).exists():
        raise UserError(f"{site.state}: no journal yet; the gateway has not run")
    try:
        with closing(connect(site.state)) as database:
            if arguments.action == "list":
                now_ms = _clock.now().wall_ms
                return reports.associations(_census(database, now_ms), site.devices, now_ms)
            if arguments.action == "audit":
                return read_entries(database, arguments.limit, arguments.before, arguments.about)
            return (reports.held if arguments.action == "held" else reports.corrections)(database)
    except sqlite3.Error as error:
        raise UserError(f"{site.state / FILE_NAME}: {error}") from None


def _census(database: sqlite3.Connection, now_ms: int) -> Census:
    """As the next start will have it, which after a restore or damage empties the beds."""
    roll, is_whole = load_roll(database)
    census = Census(roll)
    if stale_ms := stale_since_ms(database, is_whole, now_ms):
        changes = tuple(census.emptying_changes())
        census.apply(Notice("gateway", "census emptied", changes, stale_ms), now_ms)
    return census


def _time(typed: str) -> str:
    ago = _AGO.fullmatch(typed.strip())
    if not ago and typed != "now":
        return typed
    seconds = int(ago[1]) * _SECONDS[ago[2]] if ago else 0
    return (datetime.now(UTC) - timedelta(seconds=min(seconds, 10**9))).isoformat()


def _change(site: Site, command: str, arguments: Namespace) -> Any:
    fields = {name: value for name in _FIELDS if (value := vars(arguments).get(name)) is not None}
    fields |= {name: _time(fields[name]) for name in ("from", "until") if name in fields}
    request = checked(REQUESTS[command], fields, arguments.action)
    result = _control.ask(site.state, fields | {"command": command, "author": operator_name()})
    return result or asyncio.run(_change_at_rest(site, request))


async def _change_at_rest(site: Site, request: Request) -> Any:
    """With no gateway running, this takes its place for a moment."""
    from gateway.destinations._factory import route_for
    from gateway.journal._journal import Journal
    from gateway.service._desk import Desk
    from gateway.service._registrar import Registrar

    with closing(Journal(site.state, [route_for(each) for each in site.destinations])) as journal:
        desk = Desk(Registrar(site, journal, _clock.now), lambda: site, _clock.now)
        committing = asyncio.create_task(journal.run(lambda: _clock.now().wall_ms))
        try:
            return await desk.execute(request, operator_name())
        finally:
            journal.stop()
            await committing
