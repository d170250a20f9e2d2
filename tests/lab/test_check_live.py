"""A link, a port, and an operator."""

import hashlib
import http.client
import json
import os
import re
import socket
import subprocess
import sys
import threading
from datetime import UTC, datetime

import pytest

from gateway.config._addresses import Endpoint
from gateway.feed._framing import MAX_MESSAGE_BYTES
from gateway.lab.check import _guide, _receiver
from gateway.lab.check._evidence import Action, Evidence, Step
from gateway.lab.check._faults import Rule
from gateway.lab.check._receiver import Receiver
from gateway.service import _clock
from tests.lab.test_check_messages import MESSAGES, SPO2, bundle

LOOPBACK = "127.0.0.1"
PATIENCE_S = 30


class Operator:
    """Takes 7 s over each answer."""

    def __init__(self, *answers):
        self.answers, self.at_s, self.heard = list(answers), 0, []
        self.tell = self.heard.append

    def now_s(self):
        return self.at_s

    def wait(self, for_s):
        self.at_s += for_s

    def ask(self, prompt):
        self.heard.append(prompt)
        self.at_s += 7
        return self.answers.pop(0) if self.answers else None


def test_a_step_counts_from_the_operators_word_and_outlasts_30_s():
    operator = Operator("", "", "", "S", "", "")
    steps = list(_guide.guide(operator, list(Action), "en"))
    assert steps == [Step(Action.SENSOR_OFF, 19, 59), Step(Action.LIMIT, 83, 105)]
    assert "Never do this on a patient" in operator.heard[0]


def test_every_step_has_its_words_in_chinese():
    operator = Operator(*[""] * 20)
    assert [step.action for step in _guide.guide(operator, list(Action), "zh")] == list(Action)
    assert all(re.search("[\u4e00-\u9fff]", each) for each in operator.heard)


@pytest.fixture
def device():
    """A link to a board that sends good values, fast, whatever is done to it."""
    stopping = threading.Event()

    def serve():
        with server.accept()[0] as caller:
            while not stopping.wait(0.01):
                try:
                    caller.sendall(b"SN=7 SpO2=97 PR=72 PI=3.2 STATUS=00\r\n")
                except OSError:
                    return

    with socket.create_server((LOOPBACK, 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"tcp://{LOOPBACK}:{server.getsockname()[1]}"
        stopping.set()


def test_a_guided_step_on_a_live_link(check, device, monkeypatch):
    monkeypatch.setattr(_guide, "_STEADY_S", 0)
    script = _guide._SCRIPTS[Action.MOTION]._replace(watch_s=1.5)
    monkeypatch.setitem(_guide._SCRIPTS, Action.MOTION, script)
    reading, writing = os.pipe()
    os.write(writing, b"\n\n\n")
    os.close(writing)
    with os.fdopen(reading) as keys:
        monkeypatch.setattr(sys, "stdin", keys)
        outcome = check(device, "--profile=bench-oximeter", "--guided", "--step=motion")
    assert outcome.failed == {"signal_inadequate", "inadequacy"}
    assert outcome.having("pass") >= {"spo2", "serial_number"}
    assert outcome.json["inputs"][0]["size"] > 0


def test_a_link_that_does_not_open(vitalgate, tmp_path):
    run = vitalgate("check", f"serial://{tmp_path}/none", "--profile=bench-oximeter")
    assert (run.status, run.out) == (2, "")


def port_of(receiver):
    return int(receiver.place.rpartition(":")[2])


def exchange(port, content):
    with socket.create_connection((LOOPBACK, port), PATIENCE_S) as link:
        link.sendall(b"\x0b" + content + b"\x1c\r")
        answer = b""
        while not answer.endswith(b"\x1c\r") and (more := link.recv(4096)):
            answer += more
        return answer


def post(port, body, headers=None, **options):
    link = http.client.HTTPConnection(LOOPBACK, port, timeout=PATIENCE_S)
    try:
        link.request("POST", "/fhir", body, headers or {}, **options)
        response = link.getresponse()
        return response.status, json.loads(response.read())
    finally:
        link.close()


@pytest.fixture
def listening():
    evidence = Evidence()
    with Receiver(evidence, Endpoint("listen", LOOPBACK, 0), None) as receiver:
        yield evidence, receiver


def test_the_command_listens_on_loopback_and_judges_when_terminated():
    start = "from gateway.cli._main import main; raise SystemExit(main())"
    command = [sys.executable, "-c", start, "check", "--listen", "0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            port = int(re.search(rb"mllp://127\.0\.0\.1:(\d+)", process.stderr.readline())[1])
            hl7, fhir = MESSAGES[0].encode(), json.dumps(SPO2).replace("97", "NaN").encode()
            assert b"MSA|CA|M1" in exchange(port, hl7)
            assert post(port, fhir)[0] == 201
        finally:
            process.terminate()
        report = json.loads(process.communicate(timeout=PATIENCE_S)[0])
    assert (process.returncode, report["formats"]) == (1, ["fhir", "hl7v2"])
    assert [each["rule"] for each in report["faults"]] == ["number"]
    assert report["inputs"][0]["sha256"] == hashlib.sha256(hl7 + fhir).hexdigest()


def test_a_port_that_heard_nothing_is_no_pass(check):
    assert check("--listen=0", "--duration=0.05").failed == {"content"}


def test_a_port_in_use(vitalgate, listening):
    run = vitalgate("check", "--listen", port_of(listening[1]))
    assert (run.status, "--listen" in run.err) == (2, True)


def test_nothing_is_acknowledged_past_the_count():
    evidence = Evidence()
    with Receiver(evidence, Endpoint("listen", LOOPBACK, 0), 1) as receiver:
        both = "\x1c\r\x0b".join(MESSAGES[:2]).encode()
        assert exchange(port_of(receiver), both).count(b"MSA|") == 1
        assert (receiver.is_running, evidence.messages) == (False, 1)


def test_a_chunked_transaction_gets_a_location_for_each_entry(listening):
    body = json.dumps(bundle(SPO2, SPO2) | {"type": "transaction"}).encode()
    status, answer = post(port_of(listening[1]), iter([body[:50], body[50:]]))
    assert status == 200
    assert len({entry["response"]["location"] for entry in answer["entry"]}) == 2


def test_what_is_refused(listening):
    evidence, receiver = listening
    port = port_of(receiver)
    assert post(port, None, {"Origin": "null"})[0] == 403
    assert evidence.messages == 0
    assert post(port, b"{")[0] == 400
    assert post(port, None, {"Content-Length": str(MAX_MESSAGE_BYTES + 1)})[0] == 413
    assert b"MSA|AR" in exchange(port, b"hello")
    assert evidence.faults.counts[Rule.SYNTAX] == 3


def test_connections_are_limited(listening, monkeypatch):
    monkeypatch.setattr(_receiver, "MAX_CONNECTIONS", 1)
    place = (LOOPBACK, port_of(listening[1]))
    with socket.create_connection(place), socket.create_connection(place, PATIENCE_S) as second:
        assert second.recv(1) == b""


def test_steps_are_moved_onto_the_senders_clock(listening):
    _, receiver = listening
    before_s = _clock.now().monotonic_s
    exchange(port_of(receiver), MESSAGES[0].encode())
    sent_s = datetime(2026, 3, 1, tzinfo=UTC).timestamp()
    assert (
        before_s - 0.01 <= sent_s - receiver.inbox.clock_offset_s <= _clock.now().monotonic_s + 0.01
    )
