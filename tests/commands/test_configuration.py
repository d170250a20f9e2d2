import codecs

import pytest

from gateway.cli._main import main
from gateway.config._profiles import Profiles
from gateway.config._site import load_site
from gateway.model._errors import UserError
from gateway.model._patients import Patient

GOOD = """
[gateway]
name = "重症-3"

[[device]]
id = "bed-12"
profile = "masimo-rad8"
link = "serial:///dev/ttyUSB0"
bed = "ICU^3^12"
patient = "MRN123^^^HOSP^MR"

[[destination]]
name = "ehr"
format = "hl7v2"
url = "mllp://127.0.0.1:2575"
"""
SECOND = '[[device]]\nid = "{}"\nprofile = "nonin-x100m"\nlink = "{}"\n'


def load(folder, text):
    (folder / "site.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_site(folder / "site.toml")


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + GOOD.replace("\n", "\r\n").encode(),
        GOOD.replace("\n", "\r\n").encode("utf-16"),
        GOOD.replace("\n", "\r").encode("utf-16-be"),
    ],
    ids=["Notepad", "PowerShell", "no mark"],
)
def test_a_file_as_windows_saves_it(tmp_path, saved):
    site, clean = load(tmp_path, saved), load(tmp_path, GOOD)
    assert (site.name, site.destinations) == ("重症-3", clean.destinations)
    assert repr(site.devices) == repr(clean.devices)
    assert site.state == tmp_path / "state"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("profile =", "profle =", 'device[1].profle: unknown key; did you mean "profile"?'),
        ("[gateway]", "[gatway]", 'gatway: unknown key; did you mean "gateway"?'),
        (
            "masimo-rad8",
            "masimo-rad-8",
            'unknown profile "masimo-rad-8"; did you mean "masimo-rad8"?',
        ),
        ('"hl7v2"', '"HL7"', 'did you mean "hl7v2"? Allowed: hl7v2, fhir, mqtt'),
        ('id = "bed-12"', "", "device[1].id: this key is required"),
        ('id = "bed-12"', 'id = " "', "device[1].id: must not be empty"),
        ('"MRN123^^^HOSP^MR"', "123", 'device[1].patient: must be text in "quotes"'),
        ("[[device]]", "[device]", "double brackets"),
        (
            "serial:///dev/ttyUSB0",
            "/dev/ttyUSB0",
            "link: not a link. Allowed: serial:///dev/ttyUSB0",
        ),
        ("serial:///dev/ttyUSB0", "usb://AA", "usb:// is not a link of this release"),
        ("serial:///dev/ttyUSB0", "tcp://box", "link: must have the form tcp://host:port"),
        ("serial:///dev/ttyUSB0", "tcp://box:70000", "a port from 1 to 65535"),
        ("serial:///dev/ttyUSB0", "file://a?speed=0", "speed must be a number above 0"),
        ("ttyUSB0", "ttyUSB0?buad=1", 'did you mean "baud"?'),
        ("mllp://", "http://", "destination[1]: url must start with mllp:// or mllps://"),
        ("mllp://", "mllp://me:secret@", "must not hold a user name or password"),
        ('2575"', '2575"\nevery = 60', "destination[1].every: 60 is not a duration; write one"),
        ('2575"', '2575"\nack_timeout = "0s"', "ack_timeout: must be greater than 0"),
        ('2575"', '2575"\nupload = "single"', 'upload applies only to format = "fhir"'),
        ("bed =", 'settings.averaging = "8 s"\nbed =', 'did you mean "averaging_time"?'),
        ("bed =", 'service.next_maintenance = "1/2/27"\nbed =', "must be a date, year first"),
        ("bed =", "specification.spo2_declared_range = [100, 70]\nbed =", "the lower first"),
        ("bed =", "options.check_bcc = false\nbed =", 'options: unknown key "check_bcc"'),
        (
            "bed =",
            'channels.1 = { sid = "left" }\nbed =',
            'channels.1.sid: unknown key; did you mean "side"',
        ),
        ("bed =", "settings.spo2_limit_low = 900\nbed =", "must be below spo2_limit_high"),
        ("bed =", 'channels.1 = { side = "left" }\nbed =', "channels.1: this device has no such"),
        ("MRN123^", "^", "device[1].patient: has no identifier"),
        ("[gateway]", "version = 2\n[gateway]", "version: this release reads format 1, not 2"),
        ('"bed-12"', "\u201cbed-12\u201d", "line 6, column 6); that line has curly quotes"),
        ("[[dest", SECOND.format("bed-12", "tcp://a:1") + "[[dest", "device[2].id: must differ"),
        (
            "[[dest",
            SECOND.format("b", "serial:///dev/ttyUSB0") + "[[dest",
            "device[2].link: must differ",
        ),
        (
            "[[dest",
            SECOND.format("b", "tcp://a:1") + 'bed = "ICU^3^12"\npatient = "X"\n[[dest',
            "device[2].patient: device[1] has another patient in this bed",
        ),
        (
            '"hl7v2"\nurl = "mllp',
            '"fhir"\npatient_reference = "lookup"\nurl = "http',
            'destination[1].patient_systems."HOSP": required',
        ),
    ],
)
def test_a_mistake_gets_the_file_the_key_and_what_is_allowed(tmp_path, capsys, old, new, message):
    path = tmp_path / "site.toml"
    path.write_text(GOOD.replace(old, new, 1))
    assert main(["run", "--check", str(path)]) == 2
    output = capsys.readouterr()
    assert output.err.startswith(f"vitalgate: {path}: ")
    assert message in output.err
    assert "secret" not in output.err
    assert output.out == ""


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    with pytest.raises(UserError, match="line 3 is not utf-8; save the file as UTF-8"):
        load(tmp_path, GOOD.encode("gb18030"))


def test_defaults_differ_by_format(tmp_path):
    mqtt = '[[destination]]\nname = "m"\nformat = "mqtt"\nurl = "mqtt://127.0.0.1"\n'
    found = [
        (each.every, each.questionable, each.unassigned, each.waveforms, each.endpoint.port)
        for each in load(tmp_path, GOOD + mqtt).destinations
    ]
    assert found == [(60, "withhold", "hold", False, 2575), (0, "flag", "send", True, 1883)]


def test_what_would_surprise_is_a_warning(tmp_path):
    text = GOOD.replace("patient =", "# ") + '[web]\nlisten = "127.0.0.1:8080"\n'
    (held,) = load(tmp_path, text).warnings
    assert load(tmp_path, text + '[adt]\nlisten = "2576"\n').warnings == ()
    assert "bed-12 has no patient, so its readings are held for ehr" in held
    (caret_short,) = load(tmp_path, GOOD.replace("^^^", "^^")).warnings
    assert "all of it is the identifier" in caret_short


@pytest.mark.parametrize(
    ("text", "patient"),
    [
        ("007", Patient("007")),
        ("1^^^HOSP^MR", Patient("1", "HOSP", "MR")),
        ("1^^^H&1.2&ISO", Patient("1", "H&1.2&ISO")),
        ("A^B", Patient("A^B")),
    ],
)
def test_a_patient_identifier_is_never_cut(text, patient):
    assert Patient.parse(text) == patient


def test_a_site_can_change_a_profile_and_add_one(tmp_path):
    (tmp_path / "masimo-rad8.toml").write_text("specification.spo2_accuracy = 3")
    (tmp_path / "ours.toml").write_text('extends = "masimo-rad8"\nline.baud = 4800')
    ours = Profiles(tmp_path).get("ours")
    assert (ours.line.baud, ours.specification["spo2_accuracy"]) == (4800, 3)
    assert ours.specification["pulse_rate_declared_range"] == (25, 240)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "ours"', "leads back to this profile"),
        ('extends = "nonin-df2"\nprotocol = "nonin1x"', 'did you mean "nonin1"'),
        ('extends = "nonin-df2"\ndisplayed.sp02 = [1, 100]', 'did you mean "spo2"'),
        ('extends = "nonin-df2"\ngreeting = "2"', "greeting: must be bytes in hexadecimal"),
    ],
)
def test_a_wrong_profile_names_its_file(tmp_path, text, message):
    (tmp_path / "ours.toml").write_text(text)
    with pytest.raises(UserError, match=f"ours.toml: .*{message}"):
        Profiles(tmp_path).get("ours")
