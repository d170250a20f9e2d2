"""A probe of any kind of link."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace

from gateway.config._addresses import BluetoothAddress, Endpoint, FileAddress
from gateway.config._captures import Capture, open_capture
from gateway.config._profiles import Line, Profile, Profiles
from gateway.config._recordings import Kind
from gateway.diagnosis._findings import Finding, Verdict, diagnose
from gateway.diagnosis._fits import Catalogue, Fit
from gateway.diagnosis._sample import PAUSE_S, Sample
from gateway.diagnosis._search import STREAMING_S, Patience, Search
from gateway.diagnosis._stand_in import address_of, device_from, unknown_device
from gateway.links import _bluetooth_scan

_OCCASIONAL_S = 60.0
_SCAN_S = 1.5
_FILE_BYTES = 32768  # an export may begin with a long heading


@dataclass(frozen=True, slots=True)
class Probe:
    link: str
    profiles: Profiles
    expected: str | None = None
    transmit: bool = False
    timeout_s: float | None = None
    progress: Callable[[str], None] = lambda _: None

    async def run(self) -> Finding:
        catalogue = {name: self.profiles.get(name) for name in self.profiles.names}
        profile = catalogue[self.expected] if self.expected else None
        address = address_of(self.link, profile.line if profile else Line())
        if isinstance(address, FileAddress):
            with open_capture(address.path) as capture:
                return self._read_file(capture, catalogue)
        if isinstance(address, BluetoothAddress):
            return await self._visit(address, catalogue)
        calls_us = isinstance(address, Endpoint) and address.scheme == "listen"
        occasional = calls_us or (profile and not profile.period)
        patience = Patience(self.timeout_s or (_OCCASIONAL_S if occasional else STREAMING_S))
        device = replace(unknown_device(self.profiles, address), listen_only=not self.transmit)
        search = Search(device, catalogue, self.expected, patience, self.progress)
        wired = (
            [profile] if profile else [each for each in catalogue.values() if not each.bluetooth]
        )
        return await search.run(wired if self.transmit else ())

    def _read_file(self, capture: Capture, catalogue: Catalogue) -> Finding:
        sample, recording = Sample(_FILE_BYTES), capture.recording
        if recording:
            last_s = 0.0
            for entry in recording:
                if sample.is_full:
                    break
                if entry.kind is Kind.RECEIVED:
                    sample.add(entry.data, entry.characteristic, entry.elapsed_s - last_s > PAUSE_S)
                    last_s = entry.elapsed_s
        else:
            for read in capture.reads(capture.looks_like_text):
                if sample.is_full:
                    break
                sample.add(read.data, read.characteristic)
        if not sample.size:
            return Finding(Verdict.SILENCE, "silence: the file holds no byte from a device")
        return diagnose(
            sample, catalogue, self.expected, recording.header.line if recording else None
        )

    async def _visit(self, address: BluetoothAddress, catalogue: Catalogue) -> Finding:
        if self.expected:
            device_from(
                self.profiles, profile=self.expected, link=self.link
            )  # is it for Bluetooth?
        wait_s = self.timeout_s or _OCCASIONAL_S
        self.progress("looking for the device")
        try:
            sighting = await _sighting(address, wait_s)
        except OSError as error:
            return Finding(Verdict.CANNOT_OPEN, str(error))
        if not sighting:
            message = (
                f"silence: not in sight for {wait_s:.0f} s; switch it on or take a measurement, "
                "bring it closer, and disconnect it from any phone"
            )
            return Finding(Verdict.SILENCE, message)
        likely = _bluetooth_scan.likely_profiles(sighting, self.profiles)
        if self.expected in likely or (self.expected and not likely):
            likely = [self.expected]
        elif self.expected or not likely:
            hint = f"it advertises as {' or '.join(likely)}" if likely else "no profile knows it"
            return Finding(Verdict.ANOTHER_PROTOCOL, f"another protocol: {hint}; try --profile")
        first = catalogue[likely[0]]
        if not self.transmit and not _only_needs_a_listener(first):
            return _by_advertisement(likely, catalogue, sighting, self.profiles)
        device = device_from(
            self.profiles, profile=likely[0], link=self.link, listen_only=not self.transmit
        )
        among = {name: catalogue[name] for name in likely}
        search = Search(device, among, self.expected, Patience(STREAMING_S * 2), self.progress)
        return await search.run([first] if self.transmit else ())


async def _sighting(address: BluetoothAddress, wait_s: float) -> _bluetooth_scan.Sighting | None:
    clock = asyncio.get_running_loop().time
    until_s = clock() + wait_s
    while (left_s := until_s - clock()) > 0:
        for sighting in await _bluetooth_scan.scan(min(left_s, _SCAN_S), address.adapter):
            if sighting.address == address.address:
                return sighting
    return None


def _only_needs_a_listener(profile: Profile) -> bool:
    """A spot-check device hands its results to whoever subscribes, and may then erase them."""
    pairs = profile.bluetooth and profile.bluetooth.pair
    return bool(profile.period) and not (profile.intermittent or pairs or profile.wire.needs_host)


def _by_advertisement(
    names: list[str], catalogue: Catalogue, sighting: _bluetooth_scan.Sighting, profiles: Profiles
) -> Finding:
    note = (
        "Not connected: this kind of device must be paired or asked, or may erase the results that "
        "it hands over. --transmit shows its values but keeps none; `vitalgate record` keeps them."
    )
    if names[0] not in _bluetooth_scan.likely_profiles(sighting, profiles):
        message = f"another protocol, perhaps: it is in sight, but does not advertise as {names[0]}"
        return Finding(Verdict.ANOTHER_PROTOCOL, message, notes=[note])
    fits = [Fit(name, catalogue[name], [], 0, 1.0) for name in names]
    message = f"found {' or '.join(names)}, by its advertisement alone"
    return Finding(Verdict.FOUND, message, fits, notes=[note])
