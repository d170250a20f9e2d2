"""vitalgate study nibp"""

from argparse import Namespace

from gateway.cli._lab_io import run_on_table
from gateway.lab.study.nibp._columns import LAYOUT, template
from gateway.lab.study.nibp._plan import Plan
from gateway.lab.study.nibp._report import study_report


def execute(arguments: Namespace) -> int:
    plan = Plan(
        population=arguments.population,
        invasive=arguments.reference == "invasive",
        ambulatory=arguments.ambulatory,
        special_population=arguments.special_population,
        cuff_range_cm=arguments.cuff_range,
        cuffs=arguments.cuffs,
        unit=arguments.unit,
        device=arguments.device,
        selection=arguments.selection,
        korotkoff=arguments.korotkoff,
        artery=arguments.artery,
    )
    return run_on_table(arguments, LAYOUT, template(plan), lambda sheet: study_report(sheet, plan))
