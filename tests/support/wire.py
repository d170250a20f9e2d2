"""Device bytes laid out from the protocols' tables, apart from the gateway's own encoders."""

from functools import reduce

from gateway.config._profiles import Profiles
from gateway.model._reports import Discarded, Frame

PROFILES = Profiles()


def decoder(profile, **options):
    profile = PROFILES.get(profile)
    return profile.decoder(options)


def decode(profile, data, size=None, **options):
    instance = decoder(profile, **options)
    size = size or len(data) or 1
    reports = [r for at in range(0, len(data), size) for r in instance.feed(data[at : at + size])]
    return reports + instance.flush()


def frames(profile, data, **options):
    return [report for report in decode(profile, data, **options) if isinstance(report, Frame)]


def damage(profile, data):
    return [report.reason for report in decode(profile, data) if isinstance(report, Discarded)]


def numbers(frame):
    return {
        f"{value.metric}/{value.channel}" if value.channel else value.metric: value.number
        for value in frame.values
    }


def conditions(frame):
    return {f"{name}/{channel}" if channel else name for name, channel in frame.status}


def masimo(
    spo2="097", bpm="072", pi="03.10", alarm="0000", exc="000800", sn="0000012345", second=0
):
    return (
        f"03/01/26 08:{second // 60:02d}:{second % 60:02d} SN={sn} SPO2={spo2}% BPM={bpm} PI={pi}% "
        f"SPCO=--.-% SPMET=--.-% DESAT=-- PIDELTA=+-- ALARM={alarm} EXC={exc}\r\n"
    ).encode()


def nellcor(rest=" 97      72      40", time="01-Mar-26 08:00:00"):
    return f"{time}   {rest}".ljust(61).encode() + b"\r\n"


def nellcor_header(kind="CRC:XXXX", spo2="85-100", rate="40-170"):
    limits = f"SpO2 Limit: {spo2}%    PR Limit: {rate}BPM\r\n"
    return f"N-595    VERSION 3.1.0.0    {kind}  {limits}".encode()


def nonin_frame(status=0x80, pleth=100, slot=0):
    return bytes([1, status, pleth, slot, (1 + status + pleth + slot) % 256])


def nonin_packet(slots=None, status=None):
    """Both are by frame number, from 1. By default 72 /min and 97 %."""
    slots, status = {2: 72, 3: 97} | (slots or {}), status or {}
    return b"".join(
        nonin_frame(0x80 | (n == 1) | status.get(n, 0), 100 + n, slots.get(n, 0))
        for n in range(1, 26)
    )


def and_frame(body="TM2655|2603010800|RB|M|E00|S121|M 93|D 79|P 66|I16|L101|"):
    checked = b"\x0100\x02" + body.replace("|", "\x1e").encode() + b"\x03"
    return b"\x16\x16" + checked + bytes([reduce(lambda a, b: a ^ b, checked)])


def xmodem(data):
    crc = 0
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    return crc


def nonin1(rso2=" 64, 70,---,---", marks="", head=None, **changes):
    lists = {
        "rSO2": rso2,
        "HbI": "--.-,--.-,--.-,--.-",
        "AUC": "   0,   0,   0,   0",
        "REF": " 45, 45, 45, 45",
        "HI_LIM": "OFF, 90,OFF,OFF",
        "LOW_LIM": " 45, 45, 45, 45",
        "ALM": "OFF,OFF,OFF,OFF",
    } | dict.fromkeys(("SIG_QUAL_ALM", "POD_COMM_ALM", "SNS_FLT"), "0,0,0,0")
    faults = "LCD_FLT LOW_BATT CRIT_BATT BATT_FLT STK_KEY SND_FLT SND_ERR EXT_MEM_ERR"
    line = (
        "Ch1={} Ch2={} Ch3={} Ch4={} ".format(*(head or rso2).split(","))
        + f"{marks}|2026-03-01T08:00:00"
        + "".join(f"|{key}={changes.get(key, text)}" for key, text in lists.items())
        + "".join(f"\\{key}={changes.get(key, 0)}" for key in faults.split())
        + "\\CKSUM="
    ).encode()
    return line + b"%04X\r\n" % xmodem(line)
