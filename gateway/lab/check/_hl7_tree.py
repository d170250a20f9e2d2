"""OBX-4 containment in PCD-01, and the facets of PCD-04 (IHE DEV TF-2 B.8)."""

from gateway.lab.check import _alerts as facet
from gateway.lab.check._faults import Faults, Rule
from gateway.lab.check._hl7_rows import Parsed, Request, Row
from gateway.lab.report._words import Phrase

Position = tuple[int, ...]

_LEVELS = {"_MDS": 1, "_VMD": 2, "_CHAN": 3}
_NIBP_PARENTS, _OXIMETER_PARENTS = ("70686", "70687"), ("69642", "69643")
_MISPLACED = dict.fromkeys(("150456", "149530", "150452"), _NIBP_PARENTS)
_MISPLACED |= dict.fromkeys(("150021", "150022", "150023"), _OXIMETER_PARENTS)
_PHASES = {"start", "continue", "update", "escalate", "deescalate", "de-escalate", "inactivate"}
_PHASES |= {"acknowledged", "present", "tpoint", "start_only", *facet.ENDINGS}
_INACTIVATIONS = {"enabled", "alarm-paused", "alarm-off", "audio-paused", "audio-off"}
_FACETS = {
    facet.PHASE: (3, _PHASES),
    facet.STATE: (4, {"active", "inactive", "latched"}),
    facet.INACTIVATION: (5, {*_INACTIVATIONS, "acknowledged", "alert-acknowledged"}),
    facet.PRIORITY: (6, set(facet.PRIORITIES)),
    facet.KIND: (7, {"SP", "ST", "SA"}),
}

_NOT_DOTTED = Phrase(
    '"{value}" is not of the form MDS.VMD.channel.metric',
    "“{value}”不符合 MDS.VMD.通道.指标 的格式",
)
_TWICE = Phrase("{value} is used twice under one OBR", "{value} 在同一 OBR 下重复出现")
_DISORDER = Phrase(
    "{value} comes after {other}, out of order", "{value} 排在 {other} 之后，次序错误"
)
_ORPHAN = Phrase("{value} has no row {other} above it", "{value} 之前没有其上级行 {other}")
_WRONG_LEVEL = Phrase("{value} is not the level of {other}", "{value} 不是 {other} 应在的层级")
_WRONG_PARENT = Phrase("{value} is inside {other}", "{value} 被置于 {other} 之下")
_NO_DEVICE_ROWS = Phrase(
    "there are no device rows (MDS, VMD, channel) above {value}",
    "{value} 之前没有设备行（MDS、VMD、通道）",
)
_NO_FACET = Phrase("the alarm lacks facet {value}", "报警缺少第 {value} 项属性")
_FACET_WORD = Phrase('"{value}" is not a word of this facet', "“{value}”不是该属性的有效取值")
_FACET_PLACE = Phrase("{value} should be {other}", "{value} 应为 {other}")
_UNLINKED = Phrase("the alarm's end does not name its start", "报警结束消息未指明对应的开始消息")


def _dotted(position: Position) -> str:
    return ".".join(map(str, position))


def ancestors(position: Position) -> list[Position]:
    """A zero skips its level."""
    above = [(*position[:n], *(0,) * (4 - n)) for n in (1, 2, 3) if n == 1 or position[n - 1]]
    if len(position) > 4 and position[3]:
        above.append(position[:-1])
    return [each for each in above if each != position]


def judge_tree(faults: Faults, parsed: Parsed) -> None:
    rows = parsed.rows
    has_devices = any(row.position and not row.position[3] and not row.obx[5] for row in rows)
    faults.examined[Rule.DEVICE_ROWS] += 1
    if rows and not has_devices:
        faults.add(Rule.DEVICE_ROWS, rows[0].obx.at(4), _NO_DEVICE_ROWS, rows[0].obx[4])
    tree: dict[Position, Row] = {}
    for request in parsed.requests:
        seen: set[Position] = set()
        last: Position = ()
        for row in request.rows:
            faults.examined[Rule.CONTAINMENT] += 1
            position, text = row.position, row.obx[4]
            if not position:
                faults.add(Rule.CONTAINMENT, row.obx.at(4), _NOT_DOTTED, text)
                continue
            if position in seen:
                faults.add(Rule.CONTAINMENT, row.obx.at(4), _TWICE, text)
            elif position < last and not parsed.is_continua:
                faults.add(Rule.CONTAINMENT, row.obx.at(4), _DISORDER, text, other=_dotted(last))
            _judge_parents(faults, row, position, tree, has_devices)
            seen.add(position)
            tree[position], last = row, position


def _judge_parents(
    faults: Faults, row: Row, position: Position, tree: dict[Position, Row], has_devices: bool
) -> None:
    def add(problem: Phrase, other: str) -> None:
        faults.add(Rule.CONTAINMENT, row.obx.at(4), problem, row.obx[4], other=other)

    depth = max((n for n, number in enumerate(position, 1) if number), default=1)
    level = next((n for end, n in _LEVELS.items() if row.code.text.endswith(end)), None)
    if (level and level != depth) or (depth < 4 and row.obx[2] in ("NM", "NA") and row.obx[5]):
        add(_WRONG_LEVEL, row.code.text or row.code.code)
    for each in ancestors(position):
        if parent := tree.get(each):
            if parent.code.code in _MISPLACED.get(row.code.code, ()):
                add(_WRONG_PARENT, parent.code.text or parent.code.code)
        elif (has_devices and each[0]) or each[3]:  # device 0 is the sender itself
            add(_ORPHAN, _dotted(each))


def judge_facets(faults: Faults, request: Request) -> None:
    faults.examined[Rule.FACETS] += 1
    first, by_code = request.rows[0], {row.code.code: row for row in request.rows}
    missing = [number for code, (number, _) in _FACETS.items() if code not in by_code]
    if len(request.rows) < 2 or request.rows[1].code.code in _FACETS:
        missing.insert(0, 2)
    if missing:
        faults.add(Rule.FACETS, first.obx.place, _NO_FACET, ", ".join(map(str, missing)))
    stem = first.obx[4].rpartition(".")[0]
    for index, row in enumerate(request.rows):
        number, words = _FACETS.get(row.code.code, (index + 1, None))
        if number > 2 and not words:
            continue
        faults.examined[Rule.CONTAINMENT] += 1
        if not row.position:
            faults.add(Rule.CONTAINMENT, row.obx.at(4), _NOT_DOTTED, row.obx[4])
        elif row.obx[4] != (right := f"{stem}.{number}"):
            faults.add(Rule.CONTAINMENT, row.obx.at(4), _FACET_PLACE, row.obx[4], other=right)
        given = {parts[0] for parts in row.obx.repeats(5)}
        if words and not (given <= words and (given or row.code.code == facet.INACTIVATION)):
            faults.add(Rule.FACETS, row.obx.at(5), _FACET_WORD, row.obx[5])
    phase = by_code.get(facet.PHASE)
    if phase and phase.obx[5] in facet.ENDINGS and request.obr and not request.obr.parts(29)[1]:
        faults.add(Rule.FACETS, request.obr.at(29), _UNLINKED)
