import pytest

from gateway.model._reports import Clock, Damage, Discarded, Frame, Send
from gateway.protocols.ieee11073._protocol import PROTOCOL
from tests.protocols.ieee11073 import mder as m
from tests.protocols.ieee11073.mder import Link, aare, aarq, abrt, numbers, only, sent

USABLE = m.config(*m.oximetry(m.VALUE))
UNUSABLE = m.config(m.metric(1, 188736, 1731, m.VALUE))  # a weight
NO_SUCH_OBJECT = m.prst(0x0300, m.u16(1, 0))

REACH = {
    "unassociated": (),
    "waiting": (aarq(0x4000),),
    "operating": (aarq(), m.mds()),
    "disassociating": (aarq(0x4000), UNUSABLE * 8),
}
ASSOCIATED = ("waiting", "operating", "disassociating")

TABLE = [
    ("unassociated", aarq(), [aare(0), m.get_mds()], "operating"),
    ("unassociated", aarq(0x4000), [aare(3)], "waiting"),
    ("unassociated", aarq(0x05DC), [aare(3)], "waiting"),
    (
        "unassociated",
        aarq(version="E0000000", units="60000000"),
        [aare(0), m.get_mds()],
        "operating",
    ),
    ("unassociated", aarq(association="40000000"), [aare(8)], "unassociated"),
    ("unassociated", aarq(protocol=0xFFFF), [aare(4)], "unassociated"),
    ("unassociated", aarq(version="40000000"), [aare(4)], "unassociated"),
    ("unassociated", aarq(encodings="6000"), [aare(5)], "unassociated"),
    ("unassociated", aarq(nomenclature="00000000"), [aare(5)], "unassociated"),
    ("unassociated", aarq(type="80000000"), [aare(1)], "unassociated"),
    ("unassociated", aarq(system_id="0011"), [aare(1)], "unassociated"),
    *(("unassociated", each, [abrt()], "unassociated") for each in (aare(0), m.RLRQ, m.reading())),
    *(("unassociated", each, [], "unassociated") for each in (m.RLRE, abrt())),
    ("waiting", USABLE, [m.verdict(0), m.get_mds()], "operating"),
    ("waiting", m.config(identifier=0x0191), [m.verdict(0, 0x0191), m.get_mds()], "operating"),
    ("waiting", UNUSABLE, [m.verdict(1)], "waiting"),
    ("waiting", m.config(identifier=0x05DC), [m.verdict(2, 0x05DC)], "waiting"),
    ("waiting", m.reading(choice=0x0100), [NO_SUCH_OBJECT], "waiting"),
    ("waiting", m.reading(), [NO_SUCH_OBJECT], "waiting"),
    ("waiting", m.mds(), [], "waiting"),
    ("operating", m.reading(), [m.ack()], "operating"),
    ("operating", m.reading(choice=0x0100), [], "operating"),
    ("operating", m.mds(), [], "operating"),
    ("operating", USABLE, [m.verdict(0), m.get_mds()], "operating"),
    ("operating", m.event(0x0DFF, b""), [m.prst(0x0300, m.u16(9, 0))], "operating"),
    ("operating", m.get_mds(7), [m.prst(0x0400, m.u16(101))], "operating"),
    ("waiting", m.RLRQ, [m.RLRE], "unassociated"),
    ("operating", m.RLRQ, [m.RLRE], "unassociated"),
    ("waiting", m.RLRE, [abrt()], "unassociated"),
    ("operating", m.RLRE, [abrt()], "unassociated"),
    ("disassociating", m.RLRE, [], "unassociated"),
    ("disassociating", m.RLRQ, [m.RLRE], "disassociating"),
    ("disassociating", USABLE, [], "disassociating"),
    *(
        (state, each, [abrt()], "unassociated")
        for state in ASSOCIATED
        for each in (aarq(), aare(0))
    ),
    *((state, abrt(), [], "unassociated") for state in ASSOCIATED),
]


def state_of(link):
    """As a device would find out: each state answers a report in its own way."""
    answers = {abrt(): "unassociated", NO_SUCH_OBJECT: "waiting", m.ack(): "operating"}
    both = (m.u16(97) + m.at(), m.u16(72) + m.at())
    reports = link.hear(m.fixed((1, both[0]), (10, both[1]))) + link.decoder.flush()
    return answers[sent(reports)[0]] if sent(reports) else "disassociating"


@pytest.mark.parametrize(("state", "apdu", "answers", "following"), TABLE, ids=range(len(TABLE)))
def test_the_state_table(state, apdu, answers, following):
    assert state_of(Link(*REACH[state])) == state
    link = Link(*REACH[state])
    reports = link.hear(apdu)
    assert sent(reports) == answers
    assert m.hung_up(reports) == (answers == [abrt()])
    assert state_of(link) == following


@pytest.mark.parametrize("state", REACH)
def test_a_new_connection_starts_afresh_and_silence_changes_nothing(state):
    link = Link(*REACH[state])
    assert link.decoder.pause() + link.decoder.flush() == []
    assert state_of(link) == state
    link.decoder.start()
    assert state_of(link) == "unassociated"


def test_a_device_with_only_unusable_configurations_is_released():
    assert sent(Link(*REACH["disassociating"]).opening)[-2:] == [m.verdict(1), m.RLRQ]


@pytest.mark.parametrize(
    ("opening", "limit_s", "reason"),
    [
        (REACH["waiting"], 10, 3),
        (REACH["disassociating"], 10, 2),
        ((aarq(0x4000), m.config(*m.oximetry(m.VALUE), m.scanner(55, {})), m.mds()), 3, 2),
        ((aarq(0x4000), m.config(*m.oximetry(m.VALUE), m.store()), m.mds()), 3, 2),
    ],
    ids=["configuration", "release", "set", "action"],
)
def test_time_outs_abort_and_never_early(opening, limit_s, reason):
    link = Link(*opening)
    assert link.wait(limit_s) == []
    reports = link.wait(0.4)
    assert sent(reports) == [abrt(reason)]
    assert m.hung_up(reports)
    assert link.wait(60) == []


def test_each_refused_configuration_gives_the_device_ten_more_seconds():
    link = Link(aarq(0x4000))
    link.wait(9)
    link.hear(UNUSABLE)
    assert link.wait(9) == []
    assert sent(link.hear(USABLE))[0] == m.verdict(0)


def test_an_idle_association_lasts():
    link = Link(*REACH["operating"])
    assert link.wait(600) == []


def test_an_extended_configuration_is_asked_for_every_time():
    link = Link(aarq(0x4000), USABLE, m.RLRQ)
    assert sent(link.hear(aarq(0x4000))) == [aare(3)]


def test_the_acknowledgement_follows_its_frame_and_waits_for_the_journal():
    frame, answer = Link(aarq(), m.mds()).hear(m.reading(invoke=0x1234))
    assert isinstance(frame, Frame)
    assert answer == Send(m.ack(invoke=0x1234), once_journalled=True)


def test_a_report_waits_for_the_clock_and_the_serial_number():
    link = Link(aarq(0x02BC))
    assert m.facts(link.opening) == {"system_id": m.SYSTEM_ID}
    assert link.hear(m.result()) + link.wait(1) + link.decoder.pause() == []
    reports = link.hear(m.mds(m.serial(b"A1")))
    assert [type(each).__name__ for each in reports] == ["Facts", "Clock", "Frame", "Send"]


def test_a_device_that_never_describes_itself_is_acknowledged_in_time_and_kept():
    link = Link(aarq(0x02BC), m.result())
    reports = link.wait(1.6)
    assert (len(numbers(reports)), sent(reports)) == (1, [m.ack()])
    assert m.advice(link.wait(60)) == ["the device did not answer the request to describe itself"]
    assert sent(link.hear(m.result(130))) == [m.ack()]
    assert only(Clock, link.hear(m.mds())) == [Clock(m.NOON)]


def test_a_refused_request_ends_the_wait_at_once():
    link = Link(aarq(), m.reading())
    assert link.hear(m.prst(0x0300, m.u16(24, 0), invoke=99)) == []
    assert sent(link.hear(m.prst(0x0300, m.u16(24, 0), invoke=1))) == [m.ack()]


def test_a_release_overtakes_no_acknowledgement():
    reports = Link(aarq(), m.reading()).hear(m.RLRQ)
    assert numbers(reports) == [{"spo2": 97, "pulse_rate": 72}]
    assert only(Send, reports) == [Send(each, once_journalled=True) for each in (m.ack(), m.RLRE)]


@pytest.mark.parametrize("ending", [abrt(), aarq(system_id="00" * 8), b"junk"])
def test_an_abort_keeps_what_was_held_and_acknowledges_nothing(ending):
    reports = Link(aarq(), m.reading()).hear(ending)
    assert numbers(reports) == [{"spo2": 97, "pulse_rate": 72}]
    assert m.ack() not in sent(reports)


def test_a_lost_link_loses_nothing_that_was_held():
    assert len(numbers(Link(aarq(), m.reading()).decoder.flush())) == 1


@pytest.mark.parametrize(
    "apdu",
    [
        b"GET / HTTP/1.1",
        m.u16(0xE400, 3, 0, 0),
        m.u16(0xE700, 0xFFFF, 0, 0, 0, 0),
        m.fixed((1, m.u16(97)), (10, b"\x48")),
        m.variable((1, {0x0A4C: m.u16(0, 97)})),
        m.event(0x0D1D, m.u16(0xF000, 0, 2, 6, 1, 2, 97)),
        m.config(*m.oximetry(m.VALUE), *m.oximetry(m.VALUE)),
    ],
)
def test_a_wrong_length_aborts_and_gives_no_value(apdu):
    reports = Link(aarq(), m.mds()).hear(apdu)
    assert (numbers(reports), sent(reports), m.hung_up(reports)) == ([], [abrt()], True)


def test_an_apdu_that_stalls_is_dropped_and_the_association_goes_on():
    link, late = Link(aarq(), m.mds()), m.reading(80)
    link.hear(late[:30])
    assert link.decoder.flush() == [Discarded(Damage.INCOMPLETE, 30)]
    reports = link.hear(late[30:], m.reading(95))
    assert (numbers(reports), sent(reports)) == ([{"spo2": 95, "pulse_rate": 72}], [m.ack()])


def test_a_device_is_introduced_by_its_whole_request():
    request, system_id = aarq(system_id="00aabbccddeeff01"), PROTOCOL.introduction.system_id
    assert {system_id(request[:size]) for size in range(len(request))} == {None}
    assert system_id(request + m.RLRQ) == "00AABBCCDDEEFF01"
    assert PROTOCOL.introduction.refusal == aare(7)
    for opening in (b"G", m.RLRQ, m.reading()[:2]):
        with pytest.raises(ValueError, match="not an association request"):
            system_id(opening)
