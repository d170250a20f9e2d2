"""What a courier needs from a way of sending."""

from abc import ABC, abstractmethod

from gateway.model._events import Group


class Unavailable(Exception):
    """The receiver cannot take anything now. The message waits. OSError means the same."""


class Failed(Unavailable):
    """The receiver was reached, but gave no verdict. It may be this message, or all of them."""


class Refused(Exception):
    """The receiver will not take this message."""

    def __init__(self, summary: str, detail: str = "") -> None:
        super().__init__(summary)
        # The receiver's own words may name the patient, so they go to the journal, not the log.
        self.reason = f"{summary}: {detail[:500]}" if detail else summary


class Transport(ABC):
    window = 1  # how many groups `send` takes at once

    @abstractmethod
    async def send(self, groups: list[Group]) -> None:
        """Returns only once the receiver has accepted them all."""

    async def maintain(self) -> None:  # noqa: B027 - most transports have nothing to keep alive
        """Called before each send, and twice a second when idle."""

    @abstractmethod
    def reset(self) -> None:
        """Forgets the connection after a failure."""

    async def close(self) -> None:
        self.reset()
