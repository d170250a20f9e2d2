"""A profile's simulator talking to its decoder, with no link and no clock."""

from dataclasses import dataclass, field
from datetime import datetime

from gateway.model._reports import Frame, Send
from gateway.simulation._simulator import SimulatedDevice
from tests.support import wire

CLOCK = datetime(2026, 3, 1, 8)


@dataclass
class Conversation:
    period_s: float
    periods: list = field(default_factory=list)  # what the device sent in each
    reports: list = field(default_factory=list)

    @property
    def data(self):
        return b"".join(self.periods)

    @property
    def frames(self):
        return [report for report in self.reports if isinstance(report, Frame)]


def converse(profile, scenario, periods):
    table, decoder = wire.PROFILES.get(profile), wire.decoder(profile)
    device = SimulatedDevice(table, scenario, CLOCK)
    talk = Conversation(device.period_s)

    def hear(data, now_s):
        talk.periods[-1] += data
        reply(decoder.feed(data) if data else [], now_s)

    def reply(reports, now_s):
        talk.reports += reports
        for report in reports:
            if isinstance(report, Send):
                hear(device.answer(report.data, now_s), now_s)

    for number in range(periods):
        now_s = number * device.period_s
        talk.periods.append(b"")
        if not number:
            reply([Send(table.greeting)] * bool(table.greeting) + decoder.start(), now_s)
        hear(device.transmit(now_s), now_s)
        reply(decoder.tick(now_s), now_s)
    talk.reports += decoder.flush()
    return talk
