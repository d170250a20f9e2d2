"""What A11, A12 and A13 do to a person's steps. Each returns a remark, if it needs one."""

from dataclasses import replace

from gateway.core.census._steps import (
    ADMISSIONS,
    Step,
    add,
    counts,
    other_visit,
    place_after,
    same_place,
)
from gateway.model._notices import Location, Move

CANCELLED = {
    Move.CANCEL_ADMIT: ADMISSIONS,
    Move.CANCEL_TRANSFER: (Move.TRANSFER,),
    Move.CANCEL_DISCHARGE: (Move.DISCHARGE,),
}


def cancel(steps: list[Step], cancellation: Step) -> str | None:
    index = _meant(steps, cancellation)
    if cancellation.move is Move.CANCEL_ADMIT:
        return _cancel_admission(steps, cancellation, index)
    if cancellation.move is Move.CANCEL_TRANSFER:
        return _cancel_transfer(steps, cancellation, index)
    return _cancel_discharge(steps, cancellation, index)


def replay(history: list[Step]) -> list[Step]:
    steps: list[Step] = []
    for step in history:
        (cancel if step.move in CANCELLED else add)(steps, step)
    return steps


def overtaker(history: list[Step], step: Step) -> int | None:
    """Where the history has a cancellation of this step, sent after it but received before it.

    One that found its event is left alone, since an entry that replaces it may be backdated.
    """
    for index, each in enumerate(history):
        if _could_mean(each, step) and step.was_sent_before(each) and step.time_ms <= each.time_ms:
            steps = replay(history[:index])
            if any(_could_mean(each, s) and s.time_ms == each.time_ms for s in steps):
                continue
            if step.time_ms == each.time_ms or cancel(steps, each):
                return index
    return None


def _could_mean(cancellation: Step, step: Step) -> bool:
    is_of_kind = step.move in CANCELLED.get(cancellation.move, ())
    return is_of_kind and not other_visit(step.visit, cancellation.visit)


def _meant(steps: list[Step], cancellation: Step) -> int | None:
    """The one at its very time; else one that is yet to happen; else the latest before it."""
    times = {n: step.time_ms for n, step in enumerate(steps) if _could_mean(cancellation, step)}
    exact = [index for index, time_ms in times.items() if time_ms == cancellation.time_ms]
    pending = [index for index, time_ms in times.items() if time_ms > cancellation.arrived_ms]
    before = [index for index, time_ms in times.items() if time_ms < cancellation.time_ms]
    if exact or pending or not before:
        return max(exact or pending or times, default=None)
    is_of_earlier_stay = cancellation.move is not Move.CANCEL_ADMIT and any(
        step.move is Move.ADMIT
        and step.time_ms <= cancellation.time_ms
        and not other_visit(step.visit, cancellation.visit)
        for step in steps[before[-1] + 1 :]
    )
    return None if is_of_earlier_stay else before[-1]


def _stand_in(steps: list[Step], cancellation: Step, move: Move, place: Location | None) -> None:
    add(steps, replace(cancellation, move=move, location=place))


def _repeated(steps: list[Step], index: int) -> int | None:
    """The admission that this one repeats, with no discharge between them."""
    admission = steps[index]
    for earlier in reversed(range(index)):
        step = steps[earlier]
        if other_visit(step.visit, admission.visit) or not counts(steps, step):
            continue
        if step.move is Move.DISCHARGE or step.move in ADMISSIONS:
            return earlier if step.move is admission.move else None
    return None


def _cancel_admission(steps: list[Step], cancellation: Step, start: int | None) -> str | None:
    if start is not None and not counts(steps, appointment := steps[start]):
        steps[start:] = [
            step for step in steps[start + 1 :] if not step.visit or step.visit != appointment.visit
        ]
        return None
    is_over = any(step.move is Move.DISCHARGE for step in steps[start:])
    if start is None or (is_over and not cancellation.visit):
        _stand_in(steps, cancellation, Move.DISCHARGE, cancellation.location)
        return "no such admission is known, so it counts as a discharge"
    visit = steps[start].visit
    admissions = (n for n, step in enumerate(steps) if n > start and step.move is Move.ADMIT)
    end, first = next(admissions, len(steps)), start
    while (earlier := _repeated(steps, first)) is not None and visit:
        if steps[earlier].visit != visit:
            break
        first = earlier
    # An earlier one may be this admission, or a stay whose end was missed. It must not resume.
    ending = [] if earlier is None else [replace(steps[first], move=Move.DISCHARGE, visit=None)]
    steps[first:end] = ending + [
        step
        for step in steps[first:end]
        if other_visit(step.visit, visit)
        or (step.move not in ADMISSIONS and cancellation.was_sent_before(step))
    ]
    return None


def _cancel_transfer(steps: list[Step], cancellation: Step, index: int | None) -> str | None:
    """PV1-3 is where the patient was before the transfer."""
    origin = cancellation.location
    if index is None:
        if origin:
            _stand_in(steps, cancellation, Move.TRANSFER, origin)
        return "no such transfer is known, so the patient is at PV1-3 from now"
    if not origin or same_place(origin, place_after(steps[:index])):
        del steps[index]
    elif not same_place(origin, steps[index].location):  # it was not known to us, or not rightly
        steps[index] = replace(steps[index], location=origin)
    else:  # a repeated cancellation, or a sender that names the cancelled bed: nobody can tell
        _stand_in(steps, cancellation, Move.TRANSFER, None)
        return "PV1-3 is where the last transfer led, so the patient's place is unknown from now"
    return None


def _cancel_discharge(steps: list[Step], cancellation: Step, index: int | None) -> str | None:
    """PV1-3 is where the patient is afterwards, which need not be the old bed."""
    place = cancellation.location
    if index is not None and (not place or same_place(place, place_after(steps[:index]))):
        del steps[index]
        return None
    if index is not None:
        # The discharge may bear the cancellation's time, or a later one.
        time_ms = max(cancellation.time_ms, steps[index].time_ms)
        add(steps, replace(cancellation, move=Move.TRANSFER, time_ms=time_ms))
    elif place:
        _stand_in(steps, cancellation, Move.TRANSFER, place)
    return "the patient is at PV1-3 from now"
