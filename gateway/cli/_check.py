"""vitalgate check"""

import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO
from pathlib import Path

from gateway.cli._lab_io import check_report_path, publish
from gateway.config._addresses import LOOPBACK, Endpoint, parse_listen
from gateway.config._captures import Capture
from gateway.config._profiles import Profiles
from gateway.lab._inputs import identify
from gateway.lab.check._evidence import Action, Evidence, Step
from gateway.lab.check._judgement import judge
from gateway.lab.check._junit import as_junit
from gateway.lab.check._messages import Messages
from gateway.lab.check._report import check_report
from gateway.lab.check._sessions import Plan, hear_link, hear_port
from gateway.lab.check._wire import read_capture
from gateway.lab.report._parts import Input
from gateway.lab.report._words import joined
from gateway.model._errors import UserError, describe
from gateway.tables._grid import MAX_BYTES
from gateway.tables._reader import read_source

_NAMES_SHOWN = 5


def execute(arguments: Namespace) -> int:
    is_live = arguments.listen is not None or any(map(_is_link, arguments.sources))
    _check_options(arguments, is_live)
    has_alarms = {"yes": True, "no": False}.get(arguments.alarms)
    evidence = Evidence(has_alarms=has_alarms, at_defaults=arguments.at_defaults)
    inputs = [_hear(evidence, arguments)] if is_live else _read(evidence, arguments)
    start_s = evidence.start_s
    evidence.steps += [
        Step(Action(name), start_s + span[0], start_s + span[1])
        for name, span in arguments.step
        if span
    ]
    names = [each.name for each in inputs[:_NAMES_SHOWN]] + ["…"] * (len(inputs) > _NAMES_SHOWN)
    source = joined([*names, *([evidence.profile] if evidence.profile else ())])
    judgement = judge(evidence)
    report = check_report(evidence, judgement, source, inputs)
    try:
        if arguments.junit:
            arguments.junit.write_bytes(as_junit(evidence, judgement, arguments.lang))
            print(f"vitalgate: wrote {arguments.junit}", file=sys.stderr)
    except OSError as error:
        publish(report, arguments)
        raise UserError(f"--junit {arguments.junit}: {describe(error)}") from None
    return publish(report, arguments)


def _is_link(source: str) -> bool:
    path = Path(source.partition("?")[0])
    return "://" in source or (path.parts[1:2] == ("dev",) and _is_port(path))


def _is_port(path: Path) -> bool:
    return path.is_char_device() and path.name not in ("null", "stdin")


def _check_options(arguments: Namespace, is_live: bool) -> None:
    """Before the work, which at a live device cannot be repeated."""
    sources, listens, guided = arguments.sources, arguments.listen is not None, arguments.guided
    timed = [bool(span) for _, span in arguments.step]
    junit = arguments.junit
    problems = {
        "give a file or a link, or --listen PORT": not (sources or listens),
        "--listen takes messages, so it goes with no SOURCE and no --profile": listens
        and (sources or arguments.profile),
        "a capture or a link is checked alone": len(sources) > 1 and (is_live or arguments.profile),
        "a link needs --profile; to receive HL7 v2 or FHIR, use --listen PORT": is_live
        and not (listens or arguments.profile),
        "--guided and --duration need a link, or --listen": not is_live
        and (guided or arguments.duration),
        "--guided ends with its last step, so it takes no --duration or --count": guided
        and (arguments.duration or arguments.count),
        "--count needs --listen": arguments.count and not listens,
        "--step: with --guided, give the name alone": guided and any(timed),
        "--step: write NAME=FROM-TO, or add --guided": not guided and not all(timed),
        # A slip of the hand must not overwrite the input.
        f"--junit {junit}: that is the input": junit
        and junit.resolve() in [Path(each).resolve() for each in sources],
        f"--junit {junit}: the name must end in .xml": junit and junit.suffix.lower() != ".xml",
        f"--junit {junit}: there is no such folder": junit and not junit.parent.is_dir(),
    }
    if problem := next((text for text, applies in problems.items() if applies), None):
        raise UserError(problem)
    check_report_path(arguments)


def _read(evidence: Evidence, arguments: Namespace) -> list[Input]:
    messages, inputs = Messages(evidence), []
    for file in arguments.sources:
        data, source = read_source(file)
        if len(data) > MAX_BYTES:
            raise UserError(
                f"{source}: larger than the limit of {MAX_BYTES // 2**20} MiB; split it"
            )
        identity, capture = identify(source, data), Capture(BytesIO(data), Path(file))
        header = capture.recording.header if capture.recording else None
        if profile := arguments.profile or (header and header.profile):
            if len(arguments.sources) > 1:
                raise UserError(f"{source}: a recording is checked alone")
            read_capture(evidence, capture, profile, Profiles(arguments.profiles))
            is_simulated = bool(header and header.link == "simulated")
            return [replace(identity, synthetic=identity.synthetic or is_simulated)]
        messages.read_file(data, source)
        inputs.append(identity)
    messages.finish()
    return inputs


def _hear(evidence: Evidence, arguments: Namespace) -> Input:
    # The pause takes two minutes, and shows nothing of a device that is not at its defaults.
    usual = [each for each in Action if each is not Action.PAUSE or arguments.at_defaults]
    actions = [Action(name) for name, _ in arguments.step] or usual
    plan = Plan(arguments.duration, actions if arguments.guided else None, arguments.lang)
    with _terminated_as_interrupted():
        if arguments.listen is not None:
            return hear_port(evidence, _endpoint(arguments.listen), arguments.count, plan)
        profiles = Profiles(arguments.profiles)
        return hear_link(evidence, arguments.sources[0], arguments.profile, profiles, plan)


def _endpoint(text: str) -> Endpoint:
    try:
        return Endpoint("listen", LOOPBACK, 0) if text == "0" else parse_listen(text)
    except ValueError:
        raise UserError("--listen: write PORT or HOST:PORT, with a port up to 65535") from None


@contextmanager
def _terminated_as_interrupted() -> Iterator[None]:
    """A CI job stops what it started with SIGTERM, and still wants the verdict."""
    numbers = (signal.SIGTERM, signal.SIGINT)
    before = [signal.signal(each, signal.default_int_handler) for each in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
