"""A sample's diagnosis, with what to do. The words hold no patient data, so they can be logged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from gateway.config._profiles import Line, Profile
from gateway.diagnosis._checksums import has_damaged_frames
from gateway.diagnosis._fits import (
    CLEAN_SHARE,
    USABLE_SHARE,
    Catalogue,
    Fit,
    all_fits,
    best_of,
    lost_bytes,
    protocol_of,
)
from gateway.diagnosis._sample import Sample, is_stretched, is_text, parity_of_text
from gateway.protocols.bluetooth._standard import STANDARD_READS

_CHECK_THE_CABLE = "check the cable, its length and its ground, and the parity and data bits"


class Verdict(StrEnum):
    FOUND = "found"
    SILENCE = "silence"
    WRONG_BAUD = "wrong_baud"
    ANOTHER_PROTOCOL = "another_protocol"
    BAD_CHECKSUMS = "bad_checksums"
    NO_PERMISSION = "no_permission"
    PORT_IN_USE = "port_in_use"
    NO_SUCH_PORT = "no_such_port"
    CANNOT_OPEN = "cannot_open"


@dataclass(frozen=True, slots=True)
class Finding:
    verdict: Verdict
    message: str
    fits: Sequence[Fit] = ()  # the profiles that do decode the bytes
    line: Line | None = None  # that they were heard with, where the gateway sets it
    notes: Sequence[str] = ()
    suspects: Sequence[Fit] = ()  # those whose checksums fail
    asked: bool = False  # the device was sent a start command


def _either(names: Sequence[str]) -> str:
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} or {last}" if others else last


def _set_up(profile: Profile) -> str:
    return "".join(
        f" {label}: {text.rstrip('.')}."
        for label, text in (("Menu", profile.menu), ("Cable", profile.cable))
        if text
    )


def silence(seconds: float, profile: Profile | None, asked: bool = True) -> Finding:
    """`asked`: the gateway has sent what starts the profile's device."""
    message = f"silence: no byte for at least {seconds:.0f} s; "
    if profile and not asked and profile.wire.needs_host:
        message += "this device sends nothing until it is asked, and nothing was sent to it."
    else:
        message += "check that the device is on, its output is enabled and the cable is right."
    return Finding(Verdict.SILENCE, message + (_set_up(profile) if profile else ""))


def garbled(data: bytes, profile: Profile | None, line: Line | None) -> Finding:
    """For bytes that no profile decodes, from their looks alone."""
    baud = (line or profile.line).baud if profile else line and line.baud
    check = "check the device's output format and baud rate"
    if profile and profile.bluetooth and not line:
        check = f"check that the device sends {profile.protocol}"
    elif profile:
        check = f"check that the device sends {profile.protocol} at {baud} baud"
    if is_text(data):
        message = (
            "another protocol: readable text arrives, so the baud rate is right, but no profile "
            "decodes it; choose another output format on the device, or write a profile for it."
        )
        return Finding(Verdict.ANOTHER_PROTOCOL, message + (_set_up(profile) if profile else ""))
    if parity := parity_of_text(data):
        cause = f"wrong line setting: the device sends 7 data bits with {parity} parity"
        check = f"set data_bits=7 and parity={parity} on the link or its device server"
    elif is_stretched(data):
        cause = f"wrong baud rate: the device is slower than {line.baud if line else 'the port'}"
    else:
        cause = "probably a wrong baud rate, or else an unknown binary protocol"
    return Finding(Verdict.WRONG_BAUD, f"{cause}: bytes arrive but none decode; {check}")


def diagnose(
    sample: Sample, catalogue: Catalogue, expected: str | None = None, line: Line | None = None
) -> Finding:
    """`expected` is one of the catalogue's names. The sample must not be empty."""
    fits, data = all_fits(sample, catalogue), sample.data
    best = best_of(fits)
    if expected:
        own = [f for f in fits if f.name == expected and (f.is_convincing or f.is_partial)]
        if own and (own[0].share >= CLEAN_SHARE or own[0] in best or not best):
            return _recognised(own, line)
        if best := [each for each in best if not _fits_any_numbers(each.profile)]:
            return _another_protocol(best, protocol_of(expected, catalogue[expected]), line)
    elif best:
        return _recognised(best, line)
    failing = [each for each in fits if each.failed_checksums and not is_stretched(data)]
    failing = [each for each in failing if each.profile.wire.text or not is_text(data)]
    if failing := [each for each in failing if has_damaged_frames(each.profile, data)]:
        return _bad_checksums([f for f in failing if f.name == expected] or failing, line)
    if sample.characteristics:
        return _unread_notifications(sample, fits)
    finding = garbled(data, catalogue[expected] if expected else None, line)
    if partial := [each for each in fits if each.is_partial]:
        note = f"Some of it decodes as {_protocols(partial)}; if so, {_CHECK_THE_CABLE}."
        return replace(finding, notes=[note])
    return finding


def _fits_any_numbers(profile: Profile) -> bool:
    """Columns known by position alone are no reason to doubt the profile that was chosen."""
    return bool(profile.text and profile.text.format == "delimited" and profile.evidence == "none")


def _unread_notifications(sample: Sample, fits: list[Fit]) -> Finding:
    """Bluetooth has no baud rate to be wrong."""
    only_standard = sample.characteristics.issubset(STANDARD_READS)
    if only_standard or any(not any(map(lost_bytes, each.reports)) for each in fits):
        message = "silence: it connects, but sends no measurement; put the sensor on, or take one"
        return Finding(Verdict.SILENCE, message)
    message = "another protocol: notifications arrive but none decode; see `vitalgate probe --scan`"
    return Finding(Verdict.ANOTHER_PROTOCOL, message)


def _protocols(fits: Sequence[Fit]) -> str:
    return _either([each.protocol for each in fits])


def _recognised(fits: list[Fit], line: Line | None) -> Finding:
    share = max(each.share for each in fits)
    if share < USABLE_SHARE:
        return _bad_checksums(fits, line)
    notes = []
    if len({each.protocol for each in fits}) > 1:
        notes.append(
            "The bytes cannot tell these protocols apart, and the wrong one may misread them. "
            "Choose by the device's label and its output setting."
        )
    elif len(fits) > 1:
        notes.append("These models send the same bytes. Choose by the device's label.")
    if any(each.profile.text for each in fits):
        notes.append("A text layout fits by its shape: check that the columns mean what it says.")
    if not any(
        f.numbers or f.system_id or f.profile.wire.text or f.profile.wire.checksummed for f in fits
    ):
        notes.append("No value came, so this is unsure: put the sensor on and probe again.")
    if share < CLEAN_SHARE:
        notes.append(f"{1 - share:.0%} of the bytes did not decode; {_CHECK_THE_CABLE}.")
    message = f"found {_either([each.name for each in fits])}{f' at {line.label}' if line else ''}"
    return Finding(Verdict.FOUND, message, fits, line, notes)


def _another_protocol(fits: list[Fit], expected: str, line: Line | None) -> Finding:
    message = (
        f"another protocol: the bytes decode as {_protocols(fits)}, not as {expected}; "
        f"use the profile {_either([each.name for each in fits])}, or change the device's output "
        "format"
    )
    return Finding(Verdict.ANOTHER_PROTOCOL, message, fits, line)


def _bad_checksums(fits: list[Fit], line: Line | None) -> Finding:
    message = (
        f"bad checksums: frames of {_protocols(fits)} arrive, but most fail their check; "
        f"{_CHECK_THE_CABLE}"
    )
    advice = {each.advice for fit in fits for each in fit.failed_checksums if each.advice}
    notes = [f"Note: {each}." for each in sorted(advice)]
    return Finding(Verdict.BAD_CHECKSUMS, message, line=line, notes=notes, suspects=fits)
