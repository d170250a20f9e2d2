"""vitalgate queue"""

import json
import sqlite3
import sys
from argparse import Namespace
from contextlib import closing
from dataclasses import asdict, astuple
from typing import Any

from gateway.cli._columns import print_columns
from gateway.config._checking import choices
from gateway.config._site import load_site
from gateway.journal._database import FILE_NAME, connect
from gateway.journal._outbox import Counts, Outbox
from gateway.journal._routing import Lane
from gateway.model._errors import UserError


def execute(arguments: Namespace) -> int:
    site = load_site(arguments.config)
    if not (site.state / FILE_NAME).exists():
        raise UserError(f"{site.state}: no journal yet; the gateway has not run")
    names = [destination.name for destination in site.destinations]
    if arguments.resend and arguments.resend not in names:
        raise UserError(f"--resend: unknown destination; {choices(arguments.resend, names)}")
    try:
        with closing(Outbox(connect(site.state))) as outbox:
            if arguments.resend:
                moved = outbox.requeue(arguments.resend, Lane.REFUSED)
                print(f"{moved} message(s) will be sent again", file=sys.stderr)
            counts = dict.fromkeys(names, Counts()) | outbox.counts()
            reasons = outbox.reasons()
    except sqlite3.Error as error:
        raise UserError(f"{site.state / FILE_NAME}: {error}") from None
    if arguments.json:
        report: dict[str, Any] = {
            name: asdict(count) | {"reasons": []} for name, count in counts.items()
        }
        for name, lane, reason, number in reasons:
            report[name]["reasons"].append({"lane": lane, "reason": reason, "count": number})
        print(json.dumps(report, indent=2))
        return 0
    heading = ("DESTINATION", "DELIVERED", "WAITING", "HELD", "REFUSED")
    print_columns([heading, *((name, *astuple(count)) for name, count in counts.items())])
    for name, lane, reason, number in reasons:
        print(f"{name}: {number} {lane}: {reason!r}")
    return 0
