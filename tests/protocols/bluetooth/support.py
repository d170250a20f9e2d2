import json
from decimal import Decimal

from gateway.model._reports import Discarded, Facts, Frame, Samples, Send
from tests.support import wire
from tests.support.needs import outside


def vectors(file, **wanted):
    rows = json.loads(outside(f"data/bluetooth/{file}.json").read_text())
    rows = [row for row in rows if all(row[key] in values for key, values in wanted.items())]
    assert rows
    return rows


def number(text):
    """A vector's decimal string, as a value's number and decimals."""
    if text == "NaN":
        return None, 0
    return float(text), max(0, -Decimal(text).as_tuple().exponent)


def exact(frame):
    return {value.metric: (value.number, value.decimals) for value in frame.values}


def only(kind, reports):
    return [report for report in reports if isinstance(report, kind)]


def one_frame(reports):
    (frame,) = only(Frame, reports)
    return frame


def notify(profile, characteristic, digits, **options):
    return wire.decoder(profile, **options).notify(characteristic, bytes.fromhex(digits))


def facts(reports):
    return {name: v for r in only(Facts | Frame, reports) for (name, _), v in r.facts.items()}


def reasons(reports):
    return [report.reason for report in only(Discarded, reports)]


def sent(reports):
    return [report.data.hex() for report in only(Send, reports)]


def samples(reports, metric="pleth"):
    return [
        n for each in only(Samples, reports) if each.trace.metric == metric for n in each.counts
    ]


def deliver(bed, characteristic, digits):
    """Through the decoder and the core of a Bedside."""
    reports = bed.decoder.notify(characteristic, bytes.fromhex(digits))
    return [group for report in reports for group in bed.send(report)]


def reconnect(bed):
    bed.disconnect()
    bed.connect()
    bed.decoder.start()
