"""The Prometheus text format, version 0.0.4."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

from gateway.destinations._health import LATENCY_BOUNDS_S
from gateway.journal._window import BOUNDS_S
from gateway.model._conditions import OWN_CONDITIONS
from gateway.service._gateway import Gateway

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})

Sample = tuple[str, float | None]  # its labels, already written


def _label(name: str, value: str) -> str:
    return f'{name}="{value.translate(_ESCAPES)}"'


def _line(name: str, labels: str, value: float) -> str:
    return f"vitalgate_{name}{f'{{{labels}}}' if labels else ''} {value + 0}"


def _family(name: str, meaning: str, samples: Iterable[Sample], kind: str = "") -> Iterator[str]:
    yield f"# HELP vitalgate_{name} {meaning}"
    yield f"# TYPE vitalgate_{name} {kind or ('counter' if name.endswith('_total') else 'gauge')}"
    yield from (_line(name, labels, value) for labels, value in samples if value is not None)


def _buckets(
    name: str, labels: str, bounds: Sequence[float], counts: list[int], sum_s: float
) -> Iterator[str]:
    for bound, count in zip(bounds, accumulate(counts), strict=True):
        upper = _label("le", "+Inf" if bound == math.inf else str(float(bound)))
        yield _line(f"{name}_bucket", f"{labels},{upper}".lstrip(","), count)
    yield _line(f"{name}_sum", labels, sum_s)
    yield _line(f"{name}_count", labels, sum(counts))


async def exposition(gateway: Gateway) -> str:
    status = await gateway.overview.status()
    storage, feed, window = status["storage"], status["feed"], gateway.journal.window
    links = [(_label("device", n), gateway.overview.view(n).link()) for n in gateway.ward.stations]
    queues = [(_label("destination", each["name"]), each) for each in status["destinations"]]
    raised = {alarm["condition"] for alarm in status["alarms"]}
    families: list[tuple[str, str, Iterable[Sample]]] = [
        ("info", "The release.", [(_label("version", status["version"]), 1)]),
        ("uptime_seconds", "Since the start.", [("", status["uptime"])]),
        ("ready", "Readings are being journalled.", [("", status["ready"])]),
        (
            "alarm",
            "The gateway's own alarms.",
            ((_label("condition", c), c in raised) for c in OWN_CONDITIONS),
        ),
        (
            "devices",
            "Devices by state.",
            ((_label("state", s), n) for s, n in status["devices"].items()),
        ),
        ("link_up", "The link is open.", ((d, link["state"] == "up") for d, link in links)),
        (
            "update_period_seconds",
            "Measured time between valid values.",
            ((d, link["update_period"]) for d, link in links),
        ),
        ("received_bytes_total", "Bytes read.", ((d, link["received_bytes"]) for d, link in links)),
        (
            "discarded_bytes_total",
            "Bytes that gave no value.",
            ((d, link["discarded_bytes"]) for d, link in links),
        ),
        ("destination_up", "Delivery has no problem.", ((d, not q["problem"]) for d, q in queues)),
        ("delivered_total", "Messages accepted.", ((d, q["delivered"]) for d, q in queues)),
        ("backlog", "Messages waiting.", ((d, q["waiting"]) for d, q in queues)),
        (
            "backlog_age_seconds",
            "Age of the oldest that waits.",
            ((d, q["oldest_waiting_age"] or 0) for d, q in queues),
        ),
        ("held", "Messages held.", ((d, q["held"]) for d, q in queues)),
        ("dead_letters", "Messages refused.", ((d, q["refused"]) for d, q in queues)),
        ("patient_conflicts", "Devices whose patient is in doubt.", [("", status["conflicts"])]),
        (
            "corrections",
            "Messages that went out under a wrong patient.",
            [("", status["corrections"])],
        ),
        ("journal_bytes", "The journal's size.", [("", storage["journal_bytes"])]),
        ("journal_free_bytes", "Room left for it.", [("", storage["free_bytes"])]),
        (
            "lost_total",
            "Messages lost or discarded.",
            ((_label("cause", c), n) for c, n in storage["lost"].items()),
        ),
    ]
    if feed:
        outcomes = {
            "accepted": feed["accepted"],
            "ignored": feed["ignored"],
            "rejected": feed["rejected"],
        }
        samples = [(_label("outcome", outcome), count) for outcome, count in outcomes.items()]
        families.append(("feed_messages_total", "ADT and PCIM messages.", samples))
    lines = [line for family in families for line in _family(*family)]

    lines += _family("commit_seconds", "From decoding to the disk.", (), "histogram")
    lines += _buckets("commit_seconds", "", BOUNDS_S, window.counts, window.sum_s)
    name = "delivery_latency_seconds"
    lines += _family(name, "From an event's time to its acceptance.", (), "histogram")
    for courier in gateway.dispatch.couriers.values():
        latency, labels = courier.health.latency, _label("destination", courier.name)
        lines += _buckets(name, labels, LATENCY_BOUNDS_S, latency.counts, latency.sum_s)
    return "\n".join(lines) + "\n"
