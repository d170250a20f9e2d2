"""A waveform's samples as text."""

import orjson

from gateway.model._events import Waveform


def joined_samples(waveform: Waveform, separator: str, missing: str) -> str:
    decimals = waveform.trace.decimals
    if not decimals:  # whole numbers are the same in JSON, which is many times quicker
        listed = orjson.dumps(waveform.samples)[1:-1]
        if not listed.translate(None, b"0123456789,-"):
            return listed.decode().replace(",", separator)
    layout = f".{decimals}f"
    return separator.join(
        [missing if each is None else format(each, layout) for each in waveform.samples]
    )
