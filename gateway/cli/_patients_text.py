"""What `vitalgate patients` prints for people."""

from collections.abc import Callable, Iterable
from typing import Any

from gateway.cli._columns import plain, print_columns

Json = dict[str, Any]


def _who(patient: Json | None) -> str:
    if not patient:
        return "nobody"
    identifier = f"{patient['id']}^^^{patient['authority'] or ''}".rstrip("^")
    name = ", ".join(filter(None, patient.get("name", {}).values()))
    return plain(f"{identifier} ({name})" if name else identifier)


def _holder(row: Json) -> str:
    rivals = row["conflict"]
    return "CONFLICT: " + " or ".join(map(_who, rivals)) if rivals else _who(row["patient"])


def _table(heading: str, rows: Iterable[tuple[object, ...]], when_empty: str) -> None:
    if lines := list(rows):
        print_columns([tuple(heading.split()), *lines])
    else:
        print(when_empty)


def _associations(rows: list[Json]) -> None:
    lines = ((r["device"], r["bed"], r["origin"], r["since"], _holder(r)) for r in rows)
    _table("DEVICE BED BY SINCE PATIENT", lines, "No devices.")


def _held(rows: list[Json]) -> None:
    lines = ((r["device"], r["reason"], r["from"], r["until"], r["count"]) for r in rows)
    _table("DEVICE REASON FROM UNTIL COUNT", lines, "Nothing is held.")


def _corrections(rows: list[Json]) -> None:
    for row in rows:
        perhaps = f", and perhaps {len(row['perhaps'])} more" if row["perhaps"] else ""
        print(
            f"{row['id']}: {plain(row['destination'])} has {len(row['messages'])} message(s) of "
            f"{plain(row['device'])}{perhaps}\n"
            f"  from {row['first']} to {row['last']}\n"
            f"  sent as    {_who(row['sent_as'])}\n"
            f"  belongs to {_who(row['belongs_to']) if row['belongs_to'] else 'nobody known'}"
        )
    print("--json gives the message ids." if rows else "Nothing needs correcting.")


def _audit(entries: list[Json]) -> None:
    for entry in entries:
        words = (entry[name] for name in ("time", "origin", "event", "author", "message_id"))
        print(entry["id"], *map(plain, filter(None, words)))
        for change in entry["changes"]:
            details = [
                f"{name} {_who(value) if isinstance(value, dict) else plain(value)}"
                for name, value in change.items()
                if value and name != "action"
            ]
            details += [f"effective {entry['effective']}"] if entry["effective"] else []
            print(f"  {change['action']}: {', '.join(details)}")
        for effect in entry["effects"]:
            until = f" until {effect['until']}" if effect["until"] else ""
            print(f"  => {plain(effect['device'])}: {_holder(effect)} from {effect['from']}{until}")
        for remark in entry["remarks"]:
            print(f"  note: {remark}")
    if not entries:
        print("No entries.")


def outcome(command: str, result: Json) -> str:
    if command == "assign":
        return f"{result['count']} held group(s) will be sent for {_who(result['patient'])}"
    if command == "discard":
        return f"{result['count']} held group(s) discarded"
    if command == "corrected":
        return f"{result['count']} message(s) noted as corrected"
    return f"Done. {plain(result['device'])} now has {_holder(result)}"


SHOW: dict[str, Callable[[list[Json]], None]] = {
    "list": _associations,
    "held": _held,
    "corrections": _corrections,
    "audit": _audit,
}
