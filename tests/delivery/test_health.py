"""What the log says of a destination."""

import logging

from gateway.destinations._health import LOGGED_PER_MINUTE, Health
from tests.support.bedside import START
from tests.support.scripted_hl7 import readings


def test_it_is_delivering_again_only_once_something_is_accepted(caplog):
    caplog.set_level(logging.INFO)
    health = Health("ehr", lambda: START)
    health.note_delivery(readings(1))
    health.report("HTTP 503")
    health.report(None)
    assert "delivering again" not in caplog.text
    for _ in range(2):
        health.note_delivery(readings(1))
        health.report(None)
    assert caplog.text.count("ehr: delivering again") == 1


def test_dead_letters_do_not_flood_the_log(caplog):
    now = START
    health = Health("ehr", lambda: now)
    for number in range(1000):
        health.note_dead_letter(f"message {number} was refused")
    assert len(caplog.messages) == LOGGED_PER_MINUTE
    assert caplog.messages[-1].endswith("no more are logged this minute")
    assert health.last_error.text == "message 999 was refused"
    now = START.plus(60)
    health.note_dead_letter("message 1000 was refused")
    assert "message 1000" in caplog.messages[-1]
