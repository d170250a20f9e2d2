"""Coverage-guided fuzzing of the Bluetooth LE decoders, and of the core behind them.

    python -m tests.fuzz.gatt -max_total_time=120 CORPUS_FOLDER

An input is a byte that picks the profile, then steps of an action, a length and that many bytes.
"""

import sys

import atheris
import orjson

with atheris.instrument_imports(include=["gateway.protocols", "gateway.core"]):
    from gateway.mappers._json import events_as_json
    from gateway.model._events import Reading
    from gateway.model._metrics import METRICS
    from gateway.model._reports import Send
    from gateway.protocols.bluetooth._crc8 import MAXIM, SMBUS, with_crc8
    from gateway.protocols.bluetooth._standard import STANDARD_READS
    from tests.support import wire
    from tests.support.bedside import Bedside, events

    NAMES = (
        *("ble-oximeter", "ble-blood-pressure", "beurer-bm85", "nonin-3150-ble", "moxy"),
        *("creative-pc60fw", "viatom-o2ring", "berry-20byte"),
    )
    PROFILES = [(name, wire.PROFILES.get(name)) for name in NAMES]

# Report all records; serial number; identity and values; the two versions.
HARMLESS = ("0101", "aa55f00282", "aa14eb", "aa17e8", "ff", "fe")


def wrapped(protocol, value):
    """With a right checksum, which mutation would seldom find."""
    if protocol == "creative":
        return with_crc8(MAXIM, b"\xaa\x55" + value[:1] + bytes((len(value),)) + value[1:])
    if protocol == "viatom":
        return with_crc8(SMBUS, b"\x55\0\xff\0\0" + len(value).to_bytes(2, "little") + value)
    if protocol == "berry-20byte":
        checked = (b"\xff\xaa" + value)[:19].ljust(19, b"\x64")
        return checked + bytes((sum(checked) & 0xFF,))
    return value


def step(bed, profile, action, value):
    decoder, table = bed.decoder, profile.bluetooth
    names = ("", *table.notify, *table.read, "2b34", *STANDARD_READS)
    if action < 0xE0:
        name = names[action % len(names)]
        return decoder.notify(
            name, value if name in STANDARD_READS else wrapped(profile.protocol, value)
        )
    if action < 0xF0:
        return decoder.feed(value)
    if action < 0xF8:
        bed.wait(len(value))
        return decoder.tick(bed.now.monotonic_s)
    return (decoder.start, decoder.pause, decoder.flush)[action % 3]()


def run(data):
    if not data:
        return
    name, profile = PROFILES[data[0] % len(PROFILES)]
    bed, at = Bedside(name), 1
    while at + 2 <= len(data):
        action, size = data[at : at + 2]
        for report in step(bed, profile, action, data[at + 2 : at + 2 + size]):
            assert not isinstance(report, Send) or report.data.hex().startswith(HARMLESS)
            bed.send(report, after=0.1)
        at += 2 + size
    for reading in events(bed.groups, Reading):
        low, high = METRICS[reading.metric].possible
        assert reading.value is None or low <= reading.value <= high
    for group in bed.groups:
        orjson.dumps(events_as_json(group))


if __name__ == "__main__":
    atheris.Setup(sys.argv, run)
    atheris.Fuzz()
