"""vitalgate bench"""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from gateway.cli._bench_arguments import TESTS
from gateway.cli._lab_io import check_report_path, open_sheet, publish, write_template
from gateway.lab.bench._findings import Run, bench_report
from gateway.lab.bench.nibp import _setup as nibp_setup
from gateway.lab.bench.nibp import _tests as nibp
from gateway.lab.bench.nirs import _setup as nirs_setup
from gateway.lab.bench.nirs import _tests as nirs
from gateway.model._errors import UserError


def execute(arguments: Namespace) -> int:
    is_nibp = arguments.bench == "nibp"
    tests: ModuleType = nibp if is_nibp else nirs
    setup = _nibp_setup(arguments) if is_nibp else _nirs_setup(arguments)
    if arguments.template:
        if arguments.more or len(arguments.test or ()) > 1:
            raise UserError("--template writes one table, for one test")
        test = arguments.test[0] if arguments.test else None
        write_template(arguments.file, tests.template(test, setup))
        return 0
    check_report_path(arguments)
    runs = []
    for file, named in _files(arguments):
        sheet = open_sheet(Namespace(**vars(arguments) | {"file": file}), tests.layout(setup))
        for test in dict.fromkeys(named or [tests.evident_test(sheet, setup)]):
            runs.append(Run(test, sheet, tests.judge(test, sheet, setup)))
    facts = setup.facts if isinstance(setup, nibp_setup.Setup) else ()
    return publish(bench_report(tests.BENCH, runs, arguments.device, facts), arguments)


def _files(arguments: Namespace) -> Iterator[tuple[str | None, list[str] | None]]:
    """Each with the tests that it is said to be for."""
    known = TESTS[arguments.bench]
    for given in [arguments.file, *arguments.more]:
        names, equals, file = (given or "").partition("=")
        if not equals or Path(given).exists():
            yield given, arguments.test
        elif set(tests := names.split(",")) <= set(known):
            yield file, tests
        else:
            raise UserError(f"{given}: no such file, and {names!r} is not among {', '.join(known)}")


def _nibp_setup(arguments: Namespace) -> nibp_setup.Setup:
    if arguments.supervised and not (arguments.upper_limit or arguments.neonate):
        raise UserError("--supervised needs the maker's --upper-limit, which sets the peak's limit")
    return nibp_setup.Setup(
        mode=nibp_setup.NEONATE if arguments.neonate else nibp_setup.ADULT,
        supervised=arguments.supervised,
        upper_limit_mmhg=arguments.upper_limit,
        valve=arguments.valve,
        unit=arguments.unit,
        rate_hz=arguments.rate,
        settle_s=arguments.settle or 0.0,
    )


def _nirs_setup(arguments: Namespace) -> nirs_setup.Setup:
    inflate_s, release_s = arguments.inflate, arguments.release
    if (inflate_s is None) != (release_s is None):
        raise UserError("give both --inflate and --release, or neither")
    if inflate_s is not None and release_s <= inflate_s:
        raise UserError("--release must be after --inflate")
    return nirs_setup.Setup(
        accuracy=nirs_setup.declared(dict(arguments.accuracy or ())),
        room=(arguments.room_temperature, arguments.humidity, arguments.air_pressure),
        rate_hz=arguments.rate,
        cuff_times_s=None if inflate_s is None else (inflate_s, release_s),
        unit=arguments.unit,
    )
