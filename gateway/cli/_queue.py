"""vitalgate queue"""

import json
import sqlite3
import sys
import time
from argparse import Namespace
from contextlib import closing
from dataclasses import asdict, astuple
from typing import Any

from gateway.cli._columns import print_columns
from gateway.cli._operator import operator_name
from gateway.cli._queue_backlog import discard_backlog
from gateway.config._checking import choices
from gateway.config._site import Site, read_site
from gateway.destinations._render import render
from gateway.journal import _audit as audit
from gateway.journal import _dead_letters as letters
from gateway.journal._database import FILE_NAME, connect
from gateway.journal._outbox import Counts, Outbox
from gateway.model._errors import UserError
from gateway.model._time import iso_time

_MAX_REASONS = 20


def execute(arguments: Namespace) -> int:
    is_change = arguments.resend is not None or arguments.discard is not None
    if (arguments.ids or arguments.all) and not is_change:
        raise UserError("--id and --all go with --resend or --discard")
    if arguments.discard is not None and not (arguments.ids or arguments.all):
        raise UserError("--discard cannot be undone: say which, with --id or --all")
    if not 0 < arguments.limit <= letters.MAX_PAGE:
        raise UserError(f"--limit must be from 1 to {letters.MAX_PAGE}")
    site = read_site(arguments.config)
    try:
        if not (site.state / FILE_NAME).exists():
            raise UserError(f"{site.state}: no journal yet; the gateway has not run")
        with closing(connect(site.state)) as database:
            if arguments.show is not None:
                _show(database, site, arguments)
            elif arguments.list is not None:
                _list(database, site, arguments)
            else:
                if is_change:
                    _change(database, site, arguments)
                elif arguments.discard_backlog is not None:
                    count = discard_backlog(database, site, arguments.discard_backlog)
                    print(f"{count} message(s) discarded", file=sys.stderr)
                _summarise(database, site, arguments.json)
    except (sqlite3.Error, PermissionError) as error:
        raise UserError(f"{site.state / FILE_NAME}: {error}") from None
    return 0


def _inert(text: str) -> str:
    """A receiver's words must not steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _check_name(flag: str, name: str, site: Site, former: Outbox | None = None) -> None:
    """`former` lets in destinations that are no longer configured."""
    names = [destination.name for destination in site.destinations]
    if name not in names and not (former and name in former.counts()):
        raise UserError(f"{flag}: unknown destination; {choices(name, names)}")


def _change(database: sqlite3.Connection, site: Site, arguments: Namespace) -> None:
    is_resend = arguments.resend is not None
    name, ids = arguments.resend if is_resend else arguments.discard, arguments.ids
    if is_resend:
        _check_name("--resend", name, site)
    else:
        _check_name("--discard", name, site, Outbox(database))
    now_ms = time.time_ns() // 10**6
    with database:
        database.execute("BEGIN IMMEDIATE")
        if is_resend:
            count = letters.resend(database, name, ids)
        else:
            count = letters.discard(database, name, ids, now_ms)
        if ids and (missing := len(set(ids)) - count):
            raise UserError(f"--id: {missing} of these not among {name}'s dead letters; none moved")
        if count:
            action = "resend" if is_resend else "discard_dead_letters"
            change = {"action": action, "destination": name}
            entry = audit.entry("hand", action, operator_name(), [change], None)
            audit.write_entry(database, now_ms, entry | {"groups": count})
    outcome = "will be sent again" if is_resend else "discarded"
    print(f"{count} message(s) {outcome}", file=sys.stderr)


def _as_json(letter: letters.DeadLetter) -> dict[str, Any]:
    return {
        "id": letter.id,
        "destination": letter.destination,
        "device": letter.device,
        "time": iso_time(letter.time_ms),
        "kind": letter.kind,
        "message_id": letter.message_id,
        "reason": letter.reason,
    }


def _list(database: sqlite3.Connection, site: Site, arguments: Namespace) -> None:
    if name := arguments.list or None:
        _check_name("--list", name, site, Outbox(database))
    page = letters.list_letters(database, name, arguments.after, arguments.limit)
    if arguments.json:
        print(json.dumps([_as_json(letter) for letter in page], indent=2))
    else:
        keys = ("id", "destination", "device", "time", "kind", "message_id", "reason")
        rows = ([_inert(str(each[key])) for key in keys] for each in map(_as_json, page))
        print_columns([[key.upper() for key in keys], *rows])
    if page and letters.list_letters(database, name, page[-1].id, 1):
        print(f"there are more: add --after {page[-1].id}", file=sys.stderr)


def _show(database: sqlite3.Connection, site: Site, arguments: Namespace) -> None:
    if not (found := letters.read_letter(database, arguments.show)):
        raise UserError(f"--show: there is no dead letter {arguments.show}; see --list")
    letter, group = found
    table = next((each for each in site.destinations if each.name == letter.destination), None)
    message = render(table, site, group) if table and group else None
    if arguments.json:
        print(json.dumps(_as_json(letter) | {"message": message}, indent=2))
        return
    print_columns([(f"{key}:", _inert(str(value))) for key, value in _as_json(letter).items()])
    if message is None:
        message = "(its destination is no longer configured)" if group else "(it is damaged)"
    elif not isinstance(message, str):
        message = json.dumps(message, indent=2, ensure_ascii=False)
    print("", *map(_inert, message.replace("\r", "\n").rstrip("\n").split("\n")), sep="\n")


def _summarise(database: sqlite3.Connection, site: Site, as_json: bool) -> None:
    outbox, losses = Outbox(database), letters.losses(database)
    names = [each.name for each in site.destinations] + [e.destination or "" for e in losses]
    counts = dict.fromkeys(filter(None, names), Counts()) | outbox.counts()
    reasons = outbox.reasons()
    ages = {name: _oldest_waiting_s(database, name) for name in counts}
    if as_json:
        report = {
            name: asdict(count)
            | {
                "reasons": [
                    {"lane": lane, "reason": reason, "count": number}
                    for owner, lane, reason, number in reasons
                    if owner == name
                ],
                "oldest_waiting_s": ages[name],
                "losses": [
                    {
                        "cause": loss.cause,
                        "destination": loss.destination,
                        "count": loss.count,
                        "last": iso_time(loss.last_ms),
                    }
                    for loss in losses
                    if loss.destination in (name, None)
                ],
            }
            for name, count in counts.items()
        }
        print(json.dumps(report, indent=2))
        return
    heading = ("DESTINATION", "DELIVERED", "WAITING", "HELD", "REFUSED", "OLDEST")
    rows = [(name, *astuple(count), _age(ages[name])) for name, count in counts.items()]
    print_columns([heading, *rows])
    for name, lane, reason, number in sorted(reasons, key=lambda each: -each[3])[:_MAX_REASONS]:
        print(f"{name}: {number} {lane}: {reason!r}")
    if len(reasons) > _MAX_REASONS:
        print(f"and {len(reasons) - _MAX_REASONS} more reasons; see --list")
    for loss in losses:
        owner = loss.destination or "the journal"
        print(f"{owner}: {loss.count} lost: {loss.cause}, last at {iso_time(loss.last_ms)}")


def _oldest_waiting_s(database: sqlite3.Connection, destination: str) -> float | None:
    time_ms = letters.oldest_waiting_ms(database, destination)
    return None if time_ms is None else max(0.0, round(time.time() - time_ms / 1000, 1))


def _age(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{second:02d}"
