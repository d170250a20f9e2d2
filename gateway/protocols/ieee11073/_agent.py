"""A simulated device: a streaming oximeter, or a blood pressure monitor."""

from gateway.protocols._base import Dialogue, Scene
from gateway.protocols._floats import to_sfloat
from gateway.protocols._pulse import Pulse
from gateway.protocols.ieee11073 import _apdus as apdus
from gateway.protocols.ieee11073 import _nomenclature as mdc
from gateway.protocols.ieee11073._apdus import Event, Message
from gateway.protocols.ieee11073._association import Result, request
from gateway.protocols.ieee11073._configuration import (
    BLOOD_PRESSURE,
    FIRST_EXTENDED_ID,
    STANDARD,
    metric_attributes,
)
from gateway.protocols.ieee11073._framing import Framer
from gateway.protocols.ieee11073._mder import (
    Attributes,
    attribute_list,
    listed,
    octets,
    tagged,
    words,
)
from gateway.protocols.ieee11073._observations import STATUS_WORDS
from gateway.protocols.ieee11073._times import TICKS_PER_S, absolute_time_bytes

_Objects = list[tuple[int, Attributes]]  # class and attributes, by handle from 1

_ID_PREFIX = bytes.fromhex("02000000")  # locally administered
_RATE_HZ = 50
_RETRY_S = 10
_UNASKED = 0xF000
_SFLOAT, _BITS, _STAMP = (mdc.SFLOAT_VALUE, 2), (mdc.BITS_16, 2), (mdc.ABSOLUTE_STAMP, 8)
_INTERFERENCE, _CUFF_LOOSE = 0x0400, 0x4000  # the nearest to motion, and to a sensor that is off


def _oximeter() -> _Objects:
    pleth = metric_attributes(mdc.PLETH, mdc.DIMENSIONLESS, (mdc.SAMPLES, 2 + _RATE_HZ)) | {
        mdc.SAMPLE_PERIOD: (TICKS_PER_S // _RATE_HZ).to_bytes(4),
        mdc.SAMPLE_SPECIFICATION: words(_RATE_HZ, 0x0808, 0),
        mdc.SCALE_8: bytes(4) + (100).to_bytes(4) + bytes((0, 200)),
    }
    return [
        (mdc.NUMERIC, metric_attributes(mdc.SPO2, mdc.PERCENT, _SFLOAT)),
        (mdc.NUMERIC, metric_attributes(mdc.OXIMETER_PULSE, mdc.PER_MINUTE, _SFLOAT)),
        (mdc.NUMERIC, metric_attributes(mdc.RELATIVE_PERFUSION, mdc.PERCENT, _SFLOAT)),
        (mdc.ENUMERATION, metric_attributes(mdc.SENSOR_STATUS, None, _BITS)),
        (mdc.SAMPLE_ARRAY, pleth),
    ]


def _monitor() -> _Objects:
    return [
        *((mdc.NUMERIC, each.attributes) for each in STANDARD[BLOOD_PRESSURE].values()),
        (mdc.ENUMERATION, metric_attributes(mdc.CUFF_STATUS, None, _BITS, _STAMP)),
    ]


def _sfloat(scene: Scene, metric: str, decimals: int = 0) -> bytes:
    return words(to_sfloat(scene.values.get(metric), decimals))


class Agent(Dialogue):
    def __init__(self, blood_pressure: bool = False) -> None:
        self._blood_pressure = blood_pressure
        self._framer = Framer(lossless=True)
        self._pulse = Pulse(_RATE_HZ)
        self._operating = False
        self._asked: Scene | None = None  # when it last asked to associate
        self._sent = 0

    def __call__(self, scene: Scene) -> bytes:
        if self._operating:
            return self._report(scene)
        if self._asked and (scene.clock - self._asked.clock).total_seconds() < _RETRY_S:
            return b""
        self._asked = scene
        return request(_system_id(scene), FIRST_EXTENDED_ID)

    def answer(self, data: bytes, scene: Scene) -> bytes:
        heard = [each for each in self._framer.feed(data) if isinstance(each, bytes)]
        return b"".join(self._hear(apdu, scene) for apdu in heard)

    def _hear(self, apdu: bytes, scene: Scene) -> bytes:
        tag = apdus.tag_of(apdu)
        if tag == apdus.PRST:
            return self._message(Message.parse(apdu), scene)
        result = int.from_bytes(apdu[4:6]) if tag == apdus.AARE else None
        self._operating = result == Result.ACCEPTED
        if result == Result.SEND_CONFIGURATION:
            return self._configuration()
        return apdus.RELEASE_RESPONSE if tag == apdus.RLRQ else b""

    def _message(self, message: Message, scene: Scene) -> bytes:
        if message.choice == apdus.GET:
            body = words(mdc.MDS_HANDLE) + attribute_list(self._mds(scene))
            return message.answer(apdus.GET_ANSWER, body)
        if message.choice in (apdus.CONFIRMED_SET, apdus.CONFIRMED_ACTION):
            return message.error(apdus.NO_SUCH_ACTION)
        accepted = Event(mdc.MDS_HANDLE, mdc.CONFIGURATION_REPORT, words(FIRST_EXTENDED_ID, 0))
        # All but the manager's time, which comes after the handle.
        if message.choice == apdus.EVENT_ANSWER and message.body[6:] == accepted.encode()[6:]:
            self._operating = True
            return self._report(scene)
        return b""

    def _event(self, choice: int, event_type: int, info: bytes) -> bytes:
        self._sent = (self._sent + 1) & 0xFFFF
        event = Event(mdc.MDS_HANDLE, event_type, info)
        return Message(self._sent, choice, event.encode()).encode()

    def _configuration(self) -> bytes:
        objects = enumerate(_monitor() if self._blood_pressure else _oximeter(), 1)
        info = words(FIRST_EXTENDED_ID) + listed(
            words(object_class, handle) + attribute_list(attributes)
            for handle, (object_class, attributes) in objects
        )
        return self._event(apdus.CONFIRMED_EVENT, mdc.CONFIGURATION_REPORT, info)

    def _mds(self, scene: Scene) -> Attributes:
        model = b"Blood pressure monitor" if self._blood_pressure else b"Oximeter"
        serial = words(1) + tagged(0, b"%010d" % scene.serial_number)
        return {
            mdc.MODEL: octets(b"Vitalgate simulator\0") + octets(model),
            mdc.SYSTEM_ID: octets(_system_id(scene)),
            mdc.CONFIGURATION_ID: words(FIRST_EXTENDED_ID),
            mdc.PRODUCTION_DATA: listed([serial]),
            mdc.ABSOLUTE_TIME: absolute_time_bytes(scene.clock),
            mdc.BATTERY_LEVEL: words(90),
        }

    def _report(self, scene: Scene) -> bytes:
        values = _result(scene) if self._blood_pressure else self._second(scene)
        info = words(_UNASKED, self._sent) + listed(tagged(*each) for each in enumerate(values, 1))
        choice = apdus.CONFIRMED_EVENT if self._blood_pressure else apdus.EVENT
        return self._event(choice, mdc.FIXED_REPORT, info)

    def _second(self, scene: Scene) -> list[bytes]:
        rate = scene.values.get("pulse_rate")
        pleth = bytes(round(100 + 90 * self._pulse.sample(rate)) for _ in range(_RATE_HZ))
        status = scene.mask(STATUS_WORDS[mdc.SENSOR_STATUS][0])
        return [
            _sfloat(scene, "spo2"),
            _sfloat(scene, "pulse_rate"),
            _sfloat(scene, "perfusion_index", 1),
            words(status | _INTERFERENCE * scene.has("motion")),
            octets(pleth),
        ]


def _system_id(scene: Scene) -> bytes:
    return _ID_PREFIX + (scene.serial_number & 0xFFFFFFFF).to_bytes(4)


def _result(scene: Scene) -> list[bytes]:
    pressures = listed(_sfloat(scene, f"nibp_{each}") for each in ("systolic", "diastolic", "mean"))
    status = scene.mask(STATUS_WORDS[mdc.CUFF_STATUS][0])
    status |= _CUFF_LOOSE * scene.has("sensor_off")
    stamp = absolute_time_bytes(scene.clock)
    return [each + stamp for each in (pressures, _sfloat(scene, "pulse_rate"), words(status))]
