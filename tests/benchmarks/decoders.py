"""CPU for each second of a device's stream, for every profile, on its simulator's bytes."""

import time

from gateway.cli._columns import print_columns
from gateway.simulation._scenarios import desaturation
from tests.support import wire
from tests.support.conversation import converse

TARGET_MS = 0.2
SECONDS = 120
RUNS = 7
READ_BYTES = 64  # a USB serial adapter's packet


def cost_ms(profile, reads, seconds):
    def once():
        feed = wire.decoder(profile).feed
        started_s = time.process_time()
        for read in reads:
            feed(read)
        return time.process_time() - started_s

    return min(once() for _ in range(RUNS)) * 1000 / seconds


def measure(profile):
    periods = round(SECONDS / (wire.PROFILES.get(profile).period or 15))
    talk = converse(profile, desaturation, periods)
    seconds = periods * talk.period_s
    small = [
        each[at : at + READ_BYTES]
        for each in talk.periods
        for at in range(0, len(each), READ_BYTES)
    ]
    costs = [cost_ms(profile, reads, seconds) for reads in (talk.periods, small)]
    return max(costs), profile, len(talk.data) / seconds, costs


def main():
    rows = [
        (name, f"{rate:.0f}", *(f"{each:.3f}" for each in costs), f"{worst / TARGET_MS:.0%}")
        for worst, name, rate, costs in sorted(map(measure, wire.PROFILES.names), reverse=True)
    ]
    heading = ("PROFILE", "BYTES/S", "MS, WHOLE", f"MS, {READ_BYTES}-BYTE READS", "OF TARGET")
    print_columns([heading, *rows])


if __name__ == "__main__":
    main()
