"""Why a cuff curve gives no reading."""

TOO_COARSE = "too_coarse"
NO_SIGNAL = "no_signal"
NOT_INFLATED = "not_inflated"
NO_DEFLATION = "no_deflation"
TOO_FAST = "too_fast"
NO_PULSE = "no_pulse"
TOO_FEW_BEATS = "too_few_beats"
MOTION = "motion"
SAMPLES_LOST = "samples_lost"
NO_SYSTOLIC_SIDE = "no_systolic_side"
NO_DIASTOLIC_SIDE = "no_diastolic_side"
IMPLAUSIBLE = "implausible"

REASONS = {
    TOO_COARSE: "The curve is too coarse to show the pulse: it needs 25 samples a second, "
    "in steps finer than 0.5 mmHg.",
    NO_SIGNAL: "There are under 2 s of usable samples, or the pairs are not an envelope.",
    NOT_INFLATED: "The cuff was not inflated, or the values are not in mmHg.",
    NO_DEFLATION: "The cuff was held, and never let down.",
    TOO_FAST: "The cuff was let down too fast for this pulse rate.",
    NO_PULSE: "No pulse stands out from the noise.",
    TOO_FEW_BEATS: "Too few beats lie between systolic and diastolic.",
    MOTION: "Movement or a very uneven pulse hides the shape of the envelope.",
    SAMPLES_LOST: "Samples were lost where the reading needs them.",
    NO_SYSTOLIC_SIDE: "The envelope has no systolic side: the cuff was not inflated far enough.",
    NO_DIASTOLIC_SIDE: "The envelope has no diastolic side: it ends before the pulses fade.",
    IMPLAUSIBLE: "The envelope gives pressures that no patient has.",
}


class NoReading(Exception):
    """Ends the search for a reading. It never leaves this package."""

    def __init__(self, reason: str) -> None:
        super().__init__(REASONS[reason])
        self.reason = reason
