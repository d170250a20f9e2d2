"""What the user says of the monitor, and the limits of YY 0670 that follow from it."""

from dataclasses import dataclass

from gateway.lab.report._words import Phrase, Text

FULL_SCALE_MMHG = 300
TEST_LEVELS_MMHG = (250, 150, 50)  # of repeatability and of a valve's leak
NEAR_LEVEL_MMHG = 10  # how far from a level of the standard a test may be run; it gives no figure
GAUGE_ERROR_MMHG = 1  # of the reference, 5.5.4
PRESSURE_AXIS = Phrase("Pressure (mmHg)", "压力（mmHg）")

_SUPERVISED_MARGIN_MMHG = 30


@dataclass(frozen=True, slots=True)
class Mode:
    name: Phrase
    peak_mmhg: float  # 4.4.1.1
    inflated_above_mmhg: float
    inflated_s: float
    release_from_mmhg: float  # 4.4.1.2, down to `inflated_above_mmhg`
    release_s: float


ADULT = Mode(Phrase("adult or paediatric", "成人或小儿"), FULL_SCALE_MMHG, 15, 180, 260, 10)
NEONATE = Mode(Phrase("neonate", "新生儿"), 150, 5, 90, 150, 5)


@dataclass(frozen=True, slots=True)
class Setup:
    mode: Mode = ADULT
    supervised: bool = False
    upper_limit_mmhg: float | None = None  # the maker's, of the working pressure
    valve: str | None = None  # "automatic" or "self-bleeding"
    unit: str | None = None  # of columns that state none
    rate_hz: float | None = None
    settle_s: float = 0.0

    @property
    def peak_mmhg(self) -> float:
        if self.supervised and self.upper_limit_mmhg and self.mode is ADULT:
            return min(ADULT.peak_mmhg, self.upper_limit_mmhg + _SUPERVISED_MARGIN_MMHG)
        return self.mode.peak_mmhg

    @property
    def top_mmhg(self) -> float:
        """Where the tests that begin at full scale begin."""
        return min(self.mode.peak_mmhg, self.upper_limit_mmhg or FULL_SCALE_MMHG)

    @property
    def levels_mmhg(self) -> list[int]:
        """Those within the monitor's range; always the lowest."""
        return [each for each in TEST_LEVELS_MMHG[:-1] if each <= self.top_mmhg] + [
            TEST_LEVELS_MMHG[-1]
        ]

    @property
    def facts(self) -> list[tuple[Text, Text]]:
        facts: list[tuple[Text, Text]] = [(Phrase("Mode", "工作模式"), self.mode.name)]
        if self.supervised:
            facts.append((Phrase("Use", "使用场合"), Phrase("supervised", "有专业人员监督")))
        if self.upper_limit_mmhg:
            label = Phrase("Maker's upper pressure limit", "制造商规定的工作压力上限")
            facts.append((label, f"{self.upper_limit_mmhg:g} mmHg"))
        return facts
