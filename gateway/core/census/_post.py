"""A device in a bed: what its core asks for the patient."""

from gateway.core.census._timeline import Timeline
from gateway.model._notices import Location
from gateway.model._patients import Binding


class Post:
    def __init__(self, device: str, bed: str | None) -> None:
        self.device = device
        self.bed = bed
        self.location = Location.parse(bed) if bed else None
        self.timeline = Timeline()
        # A fixed patient also gets the device's older history, if the site releases that.
        self.fixed: tuple[int, Binding] | None = None

    def at(self, time_ms: int) -> Binding:
        if self.fixed and time_ms < self.fixed[0]:
            return self.fixed[1]
        return self.timeline.at(time_ms)
