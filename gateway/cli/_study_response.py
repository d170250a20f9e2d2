"""vitalgate study response"""

from argparse import Namespace

from gateway.cli._lab_io import run_on_table
from gateway.lab.study.response._report import ResponsePlan, response_report
from gateway.lab.study.response._runs import LAYOUT, TEMPLATE


def execute(arguments: Namespace) -> int:
    plan = ResponsePlan(arguments.limit, arguments.claim, arguments.rate, arguments.device)
    return run_on_table(arguments, LAYOUT, TEMPLATE, lambda sheet: response_report(sheet, plan))
