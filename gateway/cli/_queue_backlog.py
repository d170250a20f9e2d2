"""vitalgate queue --discard-backlog: giving up what a removed destination is owed."""

import sqlite3
import sys
import time

from gateway.cli._operator import operator_name
from gateway.config._checking import choices
from gateway.config._site import Site
from gateway.journal import _audit as audit
from gateway.model._errors import UserError
from gateway.service import _control

CAUSE = "backlog discarded"  # in `losses`

# A running gateway cannot commit readings while a slice is written.
_SLICE = 2000
_PAUSE_S = 0.03
_FLAG = "--discard-backlog"


def discard_backlog(database: sqlite3.Connection, site: Site, name: str) -> int:
    """Its groups stay in the journal, owed to nobody. Returns how many messages."""
    configured = {each.name for each in site.destinations}
    if name in configured:
        raise UserError(f"{_FLAG}: {name} is still in {site.path}; remove it there first")
    is_running = _check_reloaded(site, name)
    # A running gateway has its open periods in memory, and ends them itself.
    tables = ("outbox",) if is_running else ("outbox", "periods")
    owed = " UNION ALL ".join(f"SELECT destination FROM {table}" for table in tables)
    counts = dict(database.execute(f"SELECT destination, count(*) FROM ({owed}) GROUP BY 1"))
    if name not in counts:
        removed = sorted(counts.keys() - configured)
        advice = choices(name, removed) if removed else "no removed destination is owed anything"
        raise UserError(f"{_FLAG}: nothing is owed under that name; {advice}")
    change = {"action": "discard_backlog", "destination": name}
    entry = audit.entry("hand", "discard_backlog", operator_name(), [change], None)
    # First, so that an interrupted command has its entry too. The losses count what was done.
    audit.write_entry(database, _now_ms(), entry | {"groups": counts[name]})
    total = 0
    while count := _discard_slice(database, name, with_periods=not is_running):
        total += count
        time.sleep(_PAUSE_S if is_running else 0)
    if database.execute("SELECT 1 FROM periods WHERE destination = ?", (name,)).fetchone():
        print(f"the last period of {name} has not ended; repeat this when it has", file=sys.stderr)
    return total


def _check_reloaded(site: Site, name: str) -> bool:
    """Returns whether a gateway is running."""
    report = _control.ask(site.state, {"command": "status"})
    for each in report["status"]["destinations"] if report else ():
        if each["name"] == name and each["state"] != "removed":
            raise UserError(f"{_FLAG}: the gateway still sends to {name}; reload it first")
    return report is not None


def _discard_slice(database: sqlite3.Connection, name: str, with_periods: bool) -> int:
    with database:
        database.execute("BEGIN IMMEDIATE")
        count = database.execute(
            "DELETE FROM outbox WHERE id IN (SELECT id FROM outbox WHERE destination = ? LIMIT ?)",
            (name, _SLICE),
        ).rowcount
        if with_periods:
            query = "DELETE FROM open_periods WHERE destination = ?"
            count += database.execute(query, (name,)).rowcount
        if count:
            database.execute(
                "INSERT INTO losses (time_ms, cause, destination, count) VALUES (?, ?, ?, ?)",
                (_now_ms(), CAUSE, name, count),
            )
    return count


def _now_ms() -> int:
    return time.time_ns() // 10**6
