"""INVOS PC LINK 1 and 2 and the 7100's case export; and Nonin 3 and 4, which imitate PC LINK."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from gateway.model._facts import FactKey, FactValue
from gateway.model._metrics import Module
from gateway.model._reports import Age, Damage, Discarded, Frame, Report, Status, Value
from gateway.protocols._base import Protocol, Scene
from gateway.protocols._lines import LineDecoder
from gateway.protocols.nirs._channels import CHANNELS, InUse, shows
from gateway.protocols.nirs._pc_link_rows import (
    EXPORT,
    LAYOUTS,
    PC_LINK_1,
    PC_LINK_2,
    ROW_START,
    Layout,
    Row,
)

_NONIN_VERSION = "99.99.99/1/1"
_FACTS = {"baseline": "rso2_baseline", "high": "rso2_limit_high", "low": "rso2_limit_low"}

_NO_SENSOR, _POOR_SIGNAL, _GOOD, _BATTERY_CRITICAL, _NO_POD = 1, 2, 4, 9, 11
_NONIN_STATUS = {
    _NO_SENSOR: "sensor_fault",
    _POOR_SIGNAL: "low_signal_quality",
    _GOOD: None,
    5: "rso2_high",
    6: "rso2_low",
    7: None,  # the pod has just been connected
    _BATTERY_CRITICAL: None,  # of the monitor, not of the channel
    _NO_POD: "pod_disconnected",
}
# Only 0 is from Medtronic's manual. The rest are inferred from Nonin's imitation.
_INVOS_STATUS = _NONIN_STATUS | {
    0: None,
    _NO_SENSOR: "sensor_disconnected",
    _POOR_SIGNAL: "ambient_light",
}

_OTHER_PROFILES = {
    PC_LINK_1: "these are PC LINK 1 lines; use nonin-x100m-format3, invos-5100c or invos-7100",
    PC_LINK_2: "these are PC LINK 2 lines; use nonin-x100m-format4, invos-5100c or invos-7100",
    EXPORT: "these are rows of a case export; use invos-7100-export",
}


@dataclass(frozen=True, slots=True, eq=False)
class _Maker:
    status: Mapping[int, str | None]
    in_use: tuple[int, ...]  # the statuses that a spare channel never has
    percentages: range  # beside 0, which is none
    line_end: str


_NONIN = _Maker(_NONIN_STATUS, (_NO_SENSOR, _POOR_SIGNAL), range(1, 101), "\n\r")
# What an INVOS shows for a spare channel is not known, and may well be "no sensor".
_INVOS = _Maker(_INVOS_STATUS, (_POOR_SIGNAL,), range(15, 96), "\r\n")


def _tokens(line: str) -> list[str]:
    return line.strip("\0").split()


class PcLinkDecoder(LineDecoder):
    record_start = ROW_START

    def __init__(self, maker: _Maker, layouts: tuple[Layout, ...]) -> None:
        super().__init__()
        self._maker = maker
        self._token_counts = [layout.tokens for layout in layouts]
        self._in_use = InUse()

    def is_whole(self, line: str) -> bool:
        """The last column is never a value, so a cut within it does no harm."""
        return len(_tokens(line)) in LAYOUTS

    def parse(self, line: str) -> list[Report]:
        tokens = _tokens(line)
        if not (layout := LAYOUTS.get(len(tokens))):
            expected = " or ".join(map(str, self._token_counts))
            return [Discarded(Damage.MALFORMED, len(line), f"a line must have {expected} columns")]
        row = layout.read(tokens)
        if layout.tokens not in self._token_counts:
            return [Discarded(Damage.UNSUPPORTED, len(line), _OTHER_PROFILES[layout])]
        if self._maker is _NONIN and row.version not in (None, _NONIN_VERSION):
            advice = "the version is not Nonin's; for an INVOS use invos-5100c or invos-7100"
            return [Discarded(Damage.UNSUPPORTED, len(line), advice)]
        self._check(row, needs_clock=layout is EXPORT)
        return [self._frame(row, Age.EXPORTED if layout is EXPORT else Age.LIVE)]

    def _check(self, row: Row, needs_clock: bool) -> None:
        """One number out of range shows that no column of the line can be trusted."""
        if needs_clock and not row.clock:
            raise ValueError(row)
        for cells in row.channels:
            numbers = [int(cells.get(name, 0)) for name in ("rso2", *_FACTS)]
            if any(number and number not in self._maker.percentages for number in numbers):
                raise ValueError(row)
            if cells.get("label") == "0" and int(cells["rso2"]):
                raise ValueError(row)

    def _frame(self, row: Row, age: Age) -> Frame:
        maker = self._maker
        values: list[Value] = []
        status: set[Status] = set()
        facts: dict[FactKey, FactValue] = {}
        unmapped: list[str] = []
        extras: list[str] = []
        if row.version and row.version != _NONIN_VERSION:
            facts["software_version", None] = row.version.partition("/")[0]
        for channel, cells in zip(CHANNELS, row.channels, strict=True):
            code = int(cells["status"])
            if code == _BATTERY_CRITICAL:
                status.add(("battery_critical", None))
            value = Value("rso2", int(cells["rso2"]) or None, 0, channel)
            if not self._in_use.admits(value, has_sensor=code in maker.in_use):
                continue
            values.append(value)
            if maker is _INVOS and value.number in (maker.percentages[0], maker.percentages[-1]):
                value.conditions |= {"range_limit"}
            if code not in maker.status:
                value.conditions |= {"device_doubt"}
                unmapped.append(f"status{channel}={code}")
            elif maker is _INVOS:
                extras.append(f"status{channel}={code}")
            if condition := maker.status.get(code):
                status.add((condition, channel))
            if event := int(cells["event"]):
                extras.append(f"event{channel}={event}")
            for column in _FACTS.keys() & cells.keys():
                facts[_FACTS[column], channel] = int(cells[column]) or None
        return Frame(
            Module.NIRS,
            tuple(values),
            frozenset(status),
            facts,
            row.clock,
            tuple(unmapped),
            tuple(extras),
            age,
        )


def _simulated_channel(scene: Scene, channel: str, label: str) -> dict[str, str]:
    rso2 = scene.whole(f"rso2/{channel}", 0)
    codes = (code for code, name in _NONIN_STATUS.items() if name and shows(scene, name, channel))
    code = next(codes, _GOOD if rso2 else _NO_POD)
    cells = {"label": label, "rso2": str(rso2), "status": str(code)}
    return cells | {"baseline": "70", "low": "50", "sensor_id": channel * 14} if rso2 else cells


def _encode(maker: _Maker, layout: Layout, scene: Scene) -> bytes:
    labelled = zip(CHANNELS, ("L", "R", "S1", "S2"), strict=True)
    channels = [_simulated_channel(scene, channel, label) for channel, label in labelled]
    version = _NONIN_VERSION if maker is _NONIN else "1.0.0.0/1/1"
    line = "  ".join(layout.write(Row(version, scene.clock, channels)))
    return (line + ("\n" if layout is EXPORT else maker.line_end)).encode()


def _protocol(maker: _Maker, *layouts: Layout) -> Protocol:
    """The simulator sends the first layout."""
    gives = ["rso2", "signal_inadequate"]
    if layouts != (EXPORT,):
        gives.append("technical_alarms")
    if PC_LINK_1 in layouts:
        gives += _FACTS.values()
    if maker is _INVOS:
        gives.append("software_version")
    return Protocol(
        (Module.NIRS,),
        partial(PcLinkDecoder, maker, layouts),
        lambda: partial(_encode, maker, layouts[0]),
        tuple(gives),
        text=True,
        channels=CHANNELS,
    )


NONIN_3 = _protocol(_NONIN, PC_LINK_1)
NONIN_4 = _protocol(_NONIN, PC_LINK_2)
INVOS_1 = _protocol(_INVOS, PC_LINK_1, PC_LINK_2, EXPORT)
INVOS_2 = _protocol(_INVOS, PC_LINK_2, PC_LINK_1, EXPORT)
INVOS_EXPORT = _protocol(_INVOS, EXPORT)
