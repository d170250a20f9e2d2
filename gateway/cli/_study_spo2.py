"""vitalgate study spo2"""

from argparse import Namespace

from gateway.cli._lab_io import run_on_table
from gateway.lab.study.oximetry._columns import layout_with_groups
from gateway.lab.study.oximetry._spo2 import OPTIONAL, REQUIRED, TEMPLATE, spo2_report
from gateway.lab.study.oximetry._spo2_checks import STANDARD_RANGE, Spo2Plan
from gateway.lab.study.oximetry._study import Condition
from gateway.model._errors import UserError


def execute(arguments: Namespace) -> int:
    if (arguments.reference == "oximeter") != bool(arguments.reference_arms):
        raise UserError(
            "--reference oximeter and --reference-arms go together, since the result must"
            " include the error of the reference oximeter"
        )
    plan = Spo2Plan(
        range=arguments.range or STANDARD_RANGE,
        claim=arguments.claim,
        condition_claims={
            Condition.MOTION: arguments.claim_motion,
            Condition.LOW_PERFUSION: arguments.claim_low_perfusion,
        },
        ceiling=arguments.ceiling,
        reference=arguments.reference,
        reference_arms=arguments.reference_arms,
        justification=(arguments.justification or "").strip() or None,
        device=arguments.device,
    )
    layout, groups = layout_with_groups(REQUIRED, OPTIONAL, arguments.group)
    return run_on_table(arguments, layout, TEMPLATE, lambda sheet: spo2_report(sheet, plan, groups))
