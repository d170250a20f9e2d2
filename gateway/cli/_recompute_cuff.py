"""vitalgate recompute cuff"""

from argparse import Namespace

from gateway.cli._recompute_io import note, open_table, print_lines, rounded
from gateway.model._metrics import MMHG_PER_KPA
from gateway.signals._cuff import METHOD, PARAMETERS, REASONS, from_curve
from gateway.tables._layout import Column, Layout

_LAYOUT = Layout(
    (
        Column("cuff_mmhg", "cuff_(pressure_)?mm_?hg", units=("mmhg",)),
        Column("cuff_kpa", "cuff_pressure_kpa", units=("kpa",)),
    ),
    bool,
    "cuff_mmhg or cuff_kpa",
)


def recompute(arguments: Namespace) -> None:
    table = open_table(arguments, _LAYOUT)
    if "cuff_mmhg" in table.names:
        pressures = table.numbers("cuff_mmhg")
    else:
        pressures = table.numbers("cuff_kpa") * MMHG_PER_KPA
    result = from_curve(pressures, arguments.rate)
    if arguments.plot:
        from gateway.cli._recompute_plot_cuff import draw

        draw(arguments.plot, table.source, pressures, arguments.rate, result)
    if result.reason:
        note(f"no reading. {REASONS[result.reason]}")
    line = {
        "systolic": rounded(result.systolic, 1),
        "diastolic": rounded(result.diastolic, 1),
        "mean": rounded(result.mean, 1),
        "pulse_rate": rounded(result.pulse_rate, 1),
        "reason": result.reason,
    }
    print_lines([line], [(METHOD, PARAMETERS)])
