"""Whether a failure is the message's fault or the receiver's.

Only other messages can tell: if they get through meanwhile, it is this one. When none does, one
message is now and then given up on trial, so that the next of its device gets a turn. Should the
trouble turn out to be the receiver's, those are sent again.

"Meanwhile" is wholly between two of its tries. One that overlaps them on another connection may
have been taken just before the receiver broke down, or just after it recovered.
"""

from collections import deque
from dataclasses import dataclass

STRIKES = 5  # failures without a verdict, each after others were answered
FREE_REJECTIONS = 3  # given up on trial before the rest wait
REJECTION_PATIENCE_S = 30.0  # between further ones
SILENCE_PATIENCE_S = 120.0  # doubles each time
SILENCE_TRIES = 10

_FIRST_WAIT_S = 0.25
_REJECTED_WAIT_S = 5.0
_LONGEST_WAIT_S = 60.0
_MAX_ON_TRIAL = 10_000


@dataclass(slots=True)
class Suspect:
    """A parcel that did not get through. The rest of its device's lane waits behind it."""

    parcel_id: int
    tries_then: int = 0  # how many had begun, of any message, when its last one ended
    was_passed: bool = False  # by another, between its last two tries
    due_s: float = 0.0
    refusals: int = 0
    failures: int = 0
    strikes: int = 0
    deferrals: int = 0


class Suspicion:
    def __init__(self, refusal_waits_s: tuple[float, ...]) -> None:
        self._refusal_waits_s = refusal_waits_s
        self._tries = 0
        self._newest_accepted = 0  # the number of that try
        self.is_rejecting = False  # everything, so messages wait
        self.on_trial: deque[int] = deque(maxlen=_MAX_ON_TRIAL)
        self._trials = 0  # since the last acceptance
        self._since_s: float | None = None  # of the first trouble or the last trial since then

    def note_try(self) -> int:
        """Returns its number."""
        self._tries += 1
        return self._tries

    def note_retry(self, suspect: Suspect) -> None:
        suspect.was_passed = self._newest_accepted > suspect.tries_then

    def note_acceptance(self, number: int) -> None:
        self._newest_accepted = max(self._newest_accepted, number)
        self.is_rejecting, self._trials, self._since_s = False, 0, None

    def gives_up_refused(self, suspect: Suspect, may_pass: bool, now_s: float) -> bool:
        """`may_pass` for an answer that may mean "not now". Otherwise sets when it is due."""
        waited_s = self._note_trouble(suspect, now_s)
        suspect.refusals += 1
        if suspect.refusals <= len(self._refusal_waits_s):
            suspect.due_s = now_s + self._refusal_waits_s[suspect.refusals - 1]
            return False
        if not may_pass or suspect.strikes:
            return True
        if self._trials < FREE_REJECTIONS or waited_s >= REJECTION_PATIENCE_S:
            return self._try_without(suspect, now_s)
        self.is_rejecting, suspect.due_s = True, now_s + _REJECTED_WAIT_S
        return False

    def gives_up_unanswered(self, suspect: Suspect, now_s: float) -> bool:
        waited_s = self._note_trouble(suspect, now_s)
        suspect.failures += 1
        if suspect.strikes >= STRIKES:
            return True
        patience_s = SILENCE_PATIENCE_S * 2 ** min(self._trials, 10)
        if suspect.failures >= SILENCE_TRIES and waited_s >= patience_s:
            return self._try_without(suspect, now_s)
        doublings = min(suspect.failures, 10) if suspect.strikes else 0
        suspect.due_s = now_s + min(_FIRST_WAIT_S * 2**doublings, _LONGEST_WAIT_S)
        return False

    def defer(self, suspect: Suspect, now_s: float) -> None:
        """It waits longer only while others get through."""
        suspect.deferrals += suspect.was_passed
        suspect.tries_then = self._tries
        wait_s = _FIRST_WAIT_S * 2 ** min(suspect.deferrals, 10)
        suspect.due_s = now_s + min(wait_s, _LONGEST_WAIT_S)

    def _note_trouble(self, suspect: Suspect, now_s: float) -> float:
        suspect.strikes += suspect.was_passed
        suspect.tries_then = self._tries
        if self._since_s is None:
            self._since_s = now_s
        return now_s - self._since_s

    def _try_without(self, suspect: Suspect, now_s: float) -> bool:
        self._trials, self._since_s = self._trials + 1, now_s
        self.on_trial.append(suspect.parcel_id)
        return True
