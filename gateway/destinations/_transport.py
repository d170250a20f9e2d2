"""What a courier needs from a way of sending."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

from gateway.model._events import Group

MAX_RETRY_AFTER_S = 300.0


class Unavailable(Exception):
    """The receiver cannot take anything now. The message waits. OSError means the same."""

    def __init__(self, message: str, retry_after_s: float | None = None) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s  # heeded up to MAX_RETRY_AFTER_S


class Unreached(Unavailable):
    """The message certainly did not leave: connecting, TLS or getting a token failed."""


class Failed(Unavailable):
    """The receiver was reached, but gave no verdict. It may be this message, or all of them."""


class Deferred(Failed):
    """This message must wait, however long, for something that is no fault of its own."""


class Refused(Exception):
    """The receiver will not take this message."""

    def __init__(self, summary: str, detail: str = "") -> None:
        super().__init__(summary)
        # The receiver's own words may name the patient, so they go to the journal, not the log.
        self.reason = f"{summary}: {detail[:500]}" if detail else summary


class Rejected(Refused):
    """A refusal that may only mean "not now"."""


class Outdated(Exception):
    """What is being sent must be read again, as when it has been given to another patient."""


class Transport(ABC):
    window = 1  # how many groups `send` takes at once
    late_refusals: deque[tuple[str, Refused]] | None = None  # with the id of the message
    # Set by the courier, and raises Outdated. `send` calls it after a wait, before it writes more.
    check_patients: Callable[[], None] = staticmethod(lambda: None)

    @abstractmethod
    async def send(self, groups: list[Group]) -> str | None:
        """Returns only once the receiver has accepted them all, with its answer in a few words."""

    async def maintain(self) -> None:  # noqa: B027 - most transports have nothing to keep alive
        """Called before each send, and twice a second when idle."""

    @abstractmethod
    def reset(self) -> None:
        """Forgets the connection after a failure."""

    async def close(self) -> None:
        self.reset()
