"""A sample's diagnosis, with what to do. The words hold no patient data, so they can be logged."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from gateway.config._profiles import Line, Profile
from gateway.diagnosis._checksums import has_damaged_frames
from gateway.diagnosis._fits import CLEAN_SHARE, Catalogue, Fit, all_fits, best_of
from gateway.diagnosis._sample import Sample, is_stretched, is_text, parity_of_text

_USABLE_SHARE = 0.5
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
    message = f"silence: no byte in {seconds:.0f} s; "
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
        own = [each for each in fits if each.name == expected and each.is_convincing]
        if own and (own[0].share >= CLEAN_SHARE or own[0] in best):
            return _recognised(own, line)
        if best:
            return _another_protocol(best, catalogue[expected], line)
    elif best:
        return _recognised(best, line)
    failing = [each for each in fits if each.fails_checksums and not is_stretched(data)]
    if failing := [each for each in failing if has_damaged_frames(each.profile, data)]:
        return _bad_checksums([f for f in failing if f.name == expected] or failing, line)
    return garbled(data, catalogue[expected] if expected else None, line)


def _protocols(fits: Sequence[Fit]) -> str:
    return _either([each.profile.protocol for each in fits])


def _recognised(fits: list[Fit], line: Line | None) -> Finding:
    share = max(each.share for each in fits)
    if share < _USABLE_SHARE:
        return _bad_checksums(fits, line)
    notes = []
    if len({each.profile.protocol for each in fits}) > 1:
        notes.append(
            "These protocols frame their bytes alike but mean different things by them, and the "
            "bytes cannot tell which it is. Choose by the device's label."
        )
    elif len(fits) > 1:
        notes.append("These models send the same bytes. Choose by the device's label.")
    if share < CLEAN_SHARE:
        notes.append(f"{1 - share:.0%} of the bytes did not decode; {_CHECK_THE_CABLE}.")
    message = f"found {_either([each.name for each in fits])}{f' at {line.label}' if line else ''}"
    return Finding(Verdict.FOUND, message, fits, line, notes)


def _another_protocol(fits: list[Fit], expected: Profile, line: Line | None) -> Finding:
    message = (
        f"another protocol: the bytes decode as {_protocols(fits)}, not as {expected.protocol}; "
        f"use the profile {_either([each.name for each in fits])}, or change the device's output "
        "format"
    )
    return Finding(Verdict.ANOTHER_PROTOCOL, message, fits, line)


def _bad_checksums(fits: list[Fit], line: Line | None) -> Finding:
    message = (
        f"bad checksums: frames of {_protocols(fits)} arrive, but most fail their check; "
        f"{_CHECK_THE_CABLE}"
    )
    return Finding(Verdict.BAD_CHECKSUMS, message, line=line, suspects=fits)
