"""The arguments of `vitalgate study`. Nothing heavy is imported here."""

from argparse import ArgumentParser

from gateway.cli._lab_arguments import add_lab_table_arguments
from gateway.cli._study_nibp_arguments import add_study_nibp
from gateway.cli._study_spo2_arguments import add_study_pulse, add_study_response, add_study_spo2


def add_study(parser: ArgumentParser) -> None:
    studies = parser.add_subparsers(dest="study", metavar="STUDY", required=True)

    def study(name: str, summary: str) -> ArgumentParser:
        added = studies.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add_lab_table_arguments(added)
        return added

    add_study_spo2(study("spo2", "an oximeter's accuracy against arterial blood, to YY 9706.261"))
    add_study_pulse(study("pulse", "an oximeter's pulse rate accuracy, to YY 9706.261"))
    add_study_response(study("response", "an oximeter's lag, depth error and alarm delays"))
    add_study_nibp(study("nibp", "a blood pressure monitor's clinical validation, to YY 0670"))
