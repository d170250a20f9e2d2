"""vitalgate cluster"""

import asyncio
import json
from argparse import Namespace
from typing import Any

from gateway.cli._columns import print_columns
from gateway.config._site import check_cluster, read_site
from gateway.model._errors import UserError


def execute(arguments: Namespace) -> int:
    site = read_site(arguments.config)
    if not site.cluster:
        raise UserError(f"{arguments.config} has no [cluster]")
    check_cluster(site)
    from gateway.cluster._survey import survey  # once it is known that nats-py is there

    found = asyncio.run(survey(site.cluster, arguments.forget))
    if arguments.json:
        print(json.dumps(found, indent=2))
    else:
        _show(found)
    is_well = (
        found["publishers"]
        and all(each["present"] for each in found["gateways"])
        and not any(each["problem"] for each in found["destinations"])
    )
    return 0 if is_well else 1


def _show(found: dict[str, Any]) -> None:
    members = [("member", "role", "state")]
    members += [
        (each["name"], "publisher", "takes the ADT feed" if each["adt"] else "present")
        for each in found["publishers"]
    ]
    members += [
        (each["name"], "gateway", "present" if each["present"] else "ABSENT")
        for each in found["gateways"]
    ]
    print_columns(members)
    print()
    rows = [("destination", "waiting", f"partitions, of {found['partitions']}", "problem")]
    for each in found["destinations"]:
        shares = ", ".join(f"{name} {len(share)}" for name, share in each["partitions"].items())
        rows.append((each["name"], each["waiting"], shares, each["problem"]))
    print_columns(rows)
    print(f"\nADT messages kept: {found['feed_messages']}")
