"""The gateway as a member of a cluster. Imported only then, since it needs nats-py."""

import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gateway.cluster._news import News
from gateway.cluster.ward._forwarder import Forwarder
from gateway.cluster.ward._uplink import Uplink
from gateway.config._adt import AdtTable
from gateway.config._cluster import ClusterTable
from gateway.config._destinations import DestinationTable
from gateway.feed._acks import UNREADABLE
from gateway.feed._intake import Intake
from gateway.feed._message import Cause, Unusable
from gateway.model._events import Group
from gateway.model._notices import Rejected
from gateway.model._time import Instant
from gateway.service._last_words import last_words

if TYPE_CHECKING:
    from gateway.service._gateway import Gateway

LOST_AFTER_S = 30.0

log = logging.getLogger(__name__)


class Membership:
    def __init__(self, gateway: "Gateway", table: ClusterTable) -> None:
        self._gateway = gateway
        self.uplink = Uplink(
            table,
            gateway.site.name,
            gateway.journal,
            gateway.reader,
            gateway.clock,
            self,
            self._last_words,
            lambda: {each.name for each in gateway.site.destinations if each.is_forwarded},
        )

    def forwarder_for(self, table: DestinationTable) -> Forwarder:
        return Forwarder(table, self.uplink, self._gateway.journal, self._gateway.clock)

    def tick(self, now: Instant) -> None:
        if (lost_s := self.uplink.lost_s) is None:
            self._gateway.set_alarm("cluster_lost", False)
        elif now.monotonic_s - lost_s > LOST_AFTER_S:
            self._gateway.set_alarm("cluster_lost", True)

    async def hear(self, news: News) -> None:
        gateway, message = self._gateway, UNREADABLE
        feed = gateway.feed
        intake = Intake(news.rules, lambda: gateway.site.devices, feed.heard)
        self.remember(news.rules)
        try:
            readings = intake.readings(news.content)
            message = readings[0]
            await feed.submit_relayed(intake.notices(readings, news.arrival_ms), news.arrival_ms)
        except (Unusable, Rejected) as refusal:
            is_training = isinstance(refusal, Unusable) and refusal.cause is Cause.PROCESSING_ID
            devices = [] if is_training else intake.devices_at_stake(message)
            if devices or isinstance(refusal, Rejected):
                log.warning("a message of the ADT feed was refused: %s", refusal)
            if devices:
                log.warning("check who is on %s", ", ".join(devices))
                feed.note_refused_move(gateway.clock())

    def remember(self, rules: AdtTable) -> None:
        self._gateway.feed.follow_rules(rules)

    def missed_since(self, time_ms: int) -> None:
        self._gateway.registrar.empty_beds(time_ms)

    def _last_words(self) -> Iterator[tuple[str, list[Group]]]:
        gateway = self._gateway
        for name, station in list(gateway.ward.stations.items()):
            post = gateway.registrar.census.post(name, station.device.spec.source.bed)
            yield name, last_words(station, post.at(gateway.clock().wall_ms))
