"""vitalgate study pulse"""

from argparse import Namespace

from gateway.cli._lab_io import run_on_table
from gateway.lab.study.oximetry._columns import layout_with_groups
from gateway.lab.study.oximetry._pulse import OPTIONAL, REQUIRED, TEMPLATE, PulsePlan, pulse_report


def execute(arguments: Namespace) -> int:
    plan = PulsePlan(arguments.range, arguments.claim, arguments.reference, arguments.device)
    layout, groups = layout_with_groups(REQUIRED, OPTIONAL, arguments.group)
    return run_on_table(
        arguments, layout, TEMPLATE, lambda sheet: pulse_report(sheet, plan, groups)
    )
