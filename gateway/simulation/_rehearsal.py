"""A scenario without waiting: the profile's own decoder stands in for the host."""

from collections.abc import Iterable, Iterator
from itertools import count

from gateway.config._profiles import Profile
from gateway.config._recordings import Entry, Kind
from gateway.model._reports import Report, Send
from gateway.simulation._simulator import SimulatedDevice

_TICK_S = 0.2
_MAX_EXCHANGES = 1000  # at one moment, should the two never stop answering each other


def rehearse(profile: Profile, device: SimulatedDevice, duration_s: float) -> Iterator[Entry]:
    decoder = profile.decoder({})

    def exchange(data: bytes, reports: Iterable[Report], now_s: float) -> Iterator[Entry]:
        requests = [report for report in reports if isinstance(report, Send)]
        for _ in range(_MAX_EXCHANGES):
            if data:
                yield Entry(now_s, Kind.RECEIVED, data)
                requests += [report for report in decoder.feed(data) if isinstance(report, Send)]
            if not requests:
                return
            request = requests.pop(0)
            yield Entry(now_s, Kind.SENT, request.data, request.characteristic)
            data = device.answer(request.data, now_s)

    yield Entry(0.0, Kind.UP)
    greeting = [Send(profile.greeting)] if profile.greeting else []
    yield from exchange(b"", [*greeting, *decoder.start()], 0.0)
    ticks = count()
    tick_s = next(ticks) * _TICK_S
    for number in count():
        now_s = min(number * device.period_s, duration_s)
        while tick_s < now_s:
            yield from exchange(b"", decoder.tick(tick_s), tick_s)
            tick_s = next(ticks) * _TICK_S
        if now_s >= duration_s:
            break
        yield from exchange(device.transmit(now_s), (), now_s)
    yield Entry(duration_s, Kind.END)
