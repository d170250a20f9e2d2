"""vitalgate calibrate LINK --profile P: the readings, from a live oximeter into a record."""

import shlex
from argparse import Namespace
from datetime import datetime
from pathlib import Path

from gateway.cli._calibrate_arguments import SETTLE_S
from gateway.config._profiles import Profiles
from gateway.lab._live import LiveLink, tell
from gateway.lab.calibration._guide import Guide
from gateway.lab.calibration._points import tolerance_at
from gateway.lab.calibration._quantities import SPO2
from gateway.lab.calibration._record import open_record
from gateway.lab.calibration._settings import Settings
from gateway.lab.report._words import Phrase, spoken
from gateway.model._errors import UserError

_KEPT = Phrase(
    "Points saved: {count}. To carry on, run this again with --record {path}; for their results"
    " as they are, run: vitalgate calibrate {path}",
    "已保存 {count} 个测量点。如需继续，请加上 --record {path} 再次运行；"
    "如需查看现有结果，请运行：vitalgate calibrate {path}",
)
_NONE = Phrase("No point was taken.", "未取得任何测量点。")


def guided(arguments: Namespace, settings: Settings) -> str | None:
    """The record's name, or None if the run did not come to its end."""
    live = LiveLink(arguments.file, arguments.profile, Profiles(arguments.profiles))
    if live.link.startswith("file://"):
        raise UserError(
            f"{arguments.file}: a file is no live oximeter; for a table, leave out --profile"
        )
    if SPO2.name not in live.device.spec.gives or not live.device.spec.period_s:
        raise UserError(
            f"--profile {arguments.profile}: it streams no SpO2; enter its readings in a table"
        )
    plan = settings.plan()
    for point in plan:
        tolerance_at(settings, *point)  # so that a gap in the settings is known before the work
    path = arguments.record or Path(f"calibration-{datetime.now():%Y%m%d-%H%M%S}.csv")
    with open_record(path) as record, live:
        ended = False
        try:
            ended = Guide(live, record, arguments.settle or SETTLE_S, arguments.lang).run(plan)
        finally:
            if not record.points:
                tell(spoken(_NONE, arguments.lang))
            elif not ended:
                kept = _KEPT.format(count=len(record.points), path=shlex.quote(str(path)))
                tell(spoken(kept, arguments.lang))
    return str(path) if ended and record.points else None
