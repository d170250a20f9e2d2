"""What the regional oximeters share: lines that have a place for every channel, used or not."""

from gateway.model._reports import Value
from gateway.protocols._base import Scene

CHANNELS = ("1", "2", "3", "4")

_SIMULATED_CHANNELS = CHANNELS[:2]
_SIMULATED_AS = {"sensor_fault": "sensor_off", "low_signal_quality": "motion"}


class InUse:
    """A channel that was never used is no missing value. One that was is missed from then on."""

    def __init__(self) -> None:
        self._series: set[tuple[str, str | None]] = set()

    def admits(self, value: Value, has_sensor: bool = False) -> bool:
        """`has_sensor`: the channel's status shows it to be in use, even without a number."""
        series = value.metric, value.channel
        if has_sensor or value.number is not None:
            self._series.add(series)
        return series in self._series


def shows(scene: Scene, condition: str, channel: str) -> bool:
    """Whether a simulated channel has the condition, or the patient has the nearest thing to it."""
    return scene.has(condition, channel) or (
        channel in _SIMULATED_CHANNELS and scene.has(_SIMULATED_AS.get(condition, condition))
    )
