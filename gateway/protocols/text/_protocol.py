"""The protocol that a layout describes."""

from functools import partial

from gateway.model._conditions import CONDITIONS, Effect
from gateway.model._reports import Light
from gateway.protocols._base import Protocol
from gateway.protocols.text._decoder import TextDecoder
from gateway.protocols.text._encoder import TextEncoder
from gateway.protocols.text._layout import Layout


def text_protocol(layout: Layout) -> Protocol:
    columns = (*layout.columns, *layout.preamble_facts)
    gives = [column.target for column in columns if column.target]
    conditions = [
        CONDITIONS[name]
        for column in columns
        for name in filter(None, (*column.bits.values(), *column.words.values()))
    ]
    if any(each.effect not in (Effect.NONE, Effect.NOTE) for each in conditions):
        gives.append("signal_inadequate")
    if any(each.priority and not each.metric for each in conditions):
        gives.append("technical_alarms")
    lights: dict[str | None, tuple[Light, ...]] = {}
    for column in columns:
        if column.light:
            lights[column.channel] = (*lights.get(column.channel, ()), column.light)
    return Protocol(
        layout.modules,
        partial(TextDecoder, layout),
        partial(TextEncoder, layout),
        gives=tuple(dict.fromkeys(gives)),
        text=True,
        channels=tuple(sorted({column.channel for column in columns if column.channel}, key=int)),
        lights=lights,
    )
