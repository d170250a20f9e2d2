"""The guided steps: the operator acts on the device, and says when."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from gateway.lab.check._evidence import Action, Step
from gateway.lab.report._words import Language, Phrase, spoken

_STEADY_S = 5.0  # of values before each step


class Bench(Protocol):
    """The operator, and the time that passes while the device is heard."""

    def now_s(self) -> float: ...

    def wait(self, for_s: float) -> None: ...

    def ask(self, prompt: str) -> str | None: ...

    def tell(self, text: str) -> None: ...


class _Script(NamedTuple):
    do: Phrase
    watch_s: float
    undo: Phrase | None = None
    from_prompt: bool = True  # False: it counts only from when the operator says that it is done


_SCRIPTS = {
    Action.SENSOR_OFF: _Script(
        Phrase("Take the sensor off, and leave it plugged in.", "取下探头，但不要从设备上拔出。"),
        40,
        Phrase("Put the sensor back on, and wait for values.", "重新戴上探头，等待数值出现。"),
        from_prompt=False,
    ),
    Action.MOTION: _Script(
        Phrase(
            "Shake the sensor until the device shows a poor signal (else skip), and go on.",
            "晃动探头，直到设备显示信号不良，并继续晃动。若始终不显示，请跳过。",
        ),
        10,
        Phrase("Keep still, and wait for steady values.", "保持静止，等待数值稳定。"),
        from_prompt=False,
    ),
    Action.LIMIT: _Script(
        Phrase(
            "Raise the low SpO2 limit above the reading, so that the device alarms.",
            "将低 SpO2 报警限调至高于当前读数，使设备报警。",
        ),
        15,
        Phrase("Set the limit back.", "将报警限恢复原值。"),
    ),
    Action.UNPLUG: _Script(
        Phrase("Unplug the probe from the device.", "从设备上拔下探头。"),
        15,
        Phrase("Plug the probe in, and wait for values.", "插回探头，等待数值出现。"),
        from_prompt=False,
    ),
    Action.PAUSE: _Script(
        Phrase("Press the key that pauses the alarm sound, once.", "按一次声音暂停键。"), 130
    ),
    Action.CABLE: _Script(
        Phrase(
            "Pull the data cable for 10 s and put it back (skip if the device was disturbed).",
            "拔下数据线 10 s 后重新接上。若设备其间受到影响，请跳过。",
        ),
        0,
    ),
    Action.POWER_CUT: _Script(
        Phrase(
            "Cut the mains for 25 to 30 s, restore it, and wait for values.",
            "切断网电源 25 s~30 s 后恢复，等待数值出现。",
        ),
        0,
    ),
}
_AFTERWARDS_S = {Action.CABLE: 15.0, Action.POWER_CUT: 60.0}  # for settings to be sent again

_BEGIN = Phrase(
    "Never do this on a patient. Put the sensor on, and wait for steady values. Then press Enter:",
    "切勿在患者身上进行。戴上探头，等待数值稳定，然后按回车键：",
)
_DO = Phrase(
    "[{number}/{count} {step}] {do} Then press Enter (s skips, q ends):",
    "[{number}/{count} {step}] {do}完成后按回车键（s 跳过，q 结束）：",
)
_UNDO = Phrase("{undo} Then press Enter:", "{undo}然后按回车键：")
_WATCHING = Phrase("Leave it so for {span:.0f} s.", "请保持 {span:.0f} s。")


def guide(bench: Bench, actions: Sequence[Action], language: Language) -> Iterator[Step]:
    """Each step once it is whole, so that an interruption loses only the one in hand."""

    def ask(prompt: Phrase) -> str:
        answer = bench.ask(spoken(prompt, language))
        return "q" if answer is None else answer[:1].lower()

    def watch(for_s: float) -> None:
        if for_s:
            bench.tell(spoken(_WATCHING.format(span=for_s), language))
            bench.wait(for_s)

    if ask(_BEGIN) == "q":
        return
    for number, action in enumerate(actions, 1):
        script = _SCRIPTS[action]
        bench.wait(_STEADY_S)
        asked_s = bench.now_s()
        answer = ask(_DO.format(number=number, count=len(actions), step=action, do=script.do))
        if answer == "q":
            return
        if answer in ("s", "n"):
            continue
        from_s = asked_s if script.from_prompt else bench.now_s()
        watch(script.watch_s)
        yield Step(action, from_s, bench.now_s())
        watch(_AFTERWARDS_S.get(action, 0))
        if script.undo and ask(_UNDO.format(undo=script.undo)) == "q":
            return
