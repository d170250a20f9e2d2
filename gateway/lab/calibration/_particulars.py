"""Who, what, where and with which standard: the items of 8.2 that come from the settings."""

from collections.abc import Sequence

from gateway.lab.calibration._calibration import Calibration
from gateway.lab.calibration._quantities import QUANTITIES, Quantity
from gateway.lab.calibration._settings import Settings, Tolerance
from gateway.lab.report._parts import Facts, Signatures
from gateway.lab.report._words import SEMICOLON, Phrase, Text, joined

BASIS = Phrase(
    "JJF (Qian) 72-2023, Calibration Specification for Pulse Oximeters",
    "JJF（黔）72—2023《脉搏血氧仪校准规范》",
)

Pair = tuple[Text, Text | None]

_OF = Phrase("{title}: range and tolerance", "{title}技术指标")
_ASSUMED = Phrase("{tolerance} (assumed, as in Annex C)", "{tolerance}（按附录 C 的示例假定）")
_OVER = Phrase("{tolerance} over {span}", "{span}内 {tolerance}")
_SHARE = Phrase("{percent:g} % of the value", "示值的 {percent:g}%")
_SUM = Phrase("±({share} + {absolute})", "±（{share} + {absolute}）")
_LARGER = Phrase("the larger of ±{share} and ±{absolute}", "±{share} 或 ±{absolute}（取较大者）")
_ONLY = Phrase("±{amount}", "±{amount}")
_INSPECTED = {True: Phrase("in order", "符合要求"), False: Phrase("not in order", "不符合要求")}

# What 8.2 requires, by its key in the settings.
_REQUIRED = (
    *("laboratory.name", "laboratory.address", "certificate.number"),
    *("customer.name", "customer.address", "device.model", "device.serial", "certificate.date"),
    *("simulator.traceable_to", "simulator.certificate", "simulator.valid_until"),
    *("conditions.temperature_c", "conditions.humidity_percent"),
)


def blanks(settings: Settings) -> list[str]:
    keys = (each.split(".") for each in _REQUIRED)
    return [f"{a}.{b}" for a, b in keys if getattr(getattr(settings, a), b) is None]


def parties(calibration: Calibration) -> Facts:
    settings = calibration.settings
    laboratory, customer, certificate = settings.laboratory, settings.customer, settings.certificate
    return Facts(
        [
            _number(settings),
            (Phrase("Laboratory", "实验室名称"), laboratory.name),
            (Phrase("Laboratory's address", "实验室地址"), laboratory.address),
            (Phrase("Authorisation", "校准机构授权说明"), laboratory.authorisation),
            (Phrase("Customer", "委托单位"), customer.name),
            (Phrase("Customer's address", "委托单位地址"), customer.address),
            *_oximeter(settings),
            _date(settings),
            (Phrase("Due again", "建议复校日期"), _shown(calibration.due)),
            (Phrase("Place of calibration", "校准地点"), certificate.place),
        ]
    )


def record_heading(settings: Settings) -> Facts:
    """Enough to tell whose a raw record is, when it is filed apart."""
    device = settings.device
    oximeter = " ".join(filter(None, (device.manufacturer, device.model, device.serial)))
    return Facts(
        [
            _number(settings),
            (Phrase("Customer", "委托单位"), settings.customer.name),
            (Phrase("Oximeter", "被校仪器"), oximeter),
            _date(settings),
        ]
    )


def conditions(settings: Settings) -> Facts:
    room = settings.conditions
    supply = filter(None, (_shown(room.supply_v, " V"), _shown(room.supply_hz, " Hz")))
    return Facts(
        [
            (Phrase("Temperature", "温度"), _shown(room.temperature_c, " °C")),
            (Phrase("Relative humidity", "相对湿度"), _shown(room.humidity_percent, " %")),
            (Phrase("Supply", "供电电源"), ", ".join(supply)),
            (Phrase("Other", "其他"), room.other),
            _inspection(settings),
        ]
    )


def standard(settings: Settings) -> Facts:
    simulator = settings.simulator
    name = (simulator.name, simulator.manufacturer, simulator.model)
    return Facts(
        [
            (Phrase("Simulator", "模拟仪名称及型号"), ", ".join(filter(None, name))),
            (Phrase("Serial number", "出厂编号"), simulator.serial),
            *((_OF.format(title=each.title), _capability(settings, each)) for each in QUANTITIES),
            (Phrase("R curve", "R 值模拟曲线"), simulator.r_curve),
            (Phrase("Traceable to", "溯源机构"), simulator.traceable_to),
            (Phrase("Its certificate", "溯源证书号"), simulator.certificate),
            (Phrase("Valid until", "有效期至"), _shown(simulator.valid_until)),
        ]
    )


def signatures(settings: Settings, *, approved: bool) -> Signatures:
    names = settings.certificate
    roles = [
        (Phrase("Calibrated by", "校准员"), names.calibrated_by),
        (Phrase("Checked by", "核验员"), names.checked_by),
        (Phrase("Approved by", "批准人"), names.approved_by),
    ]
    return Signatures(roles if approved else roles[:-1])


def _inspection(settings: Settings) -> Pair:
    device = settings.device
    finding = None if device.in_order is None else _INSPECTED[device.in_order]
    said = joined(filter(None, (finding, device.remarks)), SEMICOLON)
    return Phrase("Appearance and function", "外观及功能正常性"), said


def _number(settings: Settings) -> Pair:
    return Phrase("Certificate number", "证书编号"), settings.certificate.number


def _date(settings: Settings) -> Pair:
    return Phrase("Date of calibration", "校准日期"), _shown(settings.certificate.date)


def _oximeter(settings: Settings) -> Sequence[Pair]:
    device = settings.device
    return [
        (Phrase("Instrument", "仪器名称"), device.name or Phrase("Pulse oximeter", "脉搏血氧仪")),
        (Phrase("Manufacturer", "制造厂商"), device.manufacturer),
        (Phrase("Model", "规格型号"), device.model),
        (Phrase("Serial number", "出厂编号"), device.serial),
        (Phrase("Probe", "探头"), device.probe),
    ]


def _shown(value: object, unit: str = "") -> str | None:
    if value is None:
        return None
    return f"{value:g}{unit}" if isinstance(value, float) else f"{value}{unit}"


def _capability(settings: Settings, quantity: Quantity) -> Phrase:
    table = settings.of(quantity)
    span = [quantity.span(table.simulator_range)] if table.simulator_range else []
    tolerance = joined((_tolerance(each, quantity) for each in table.tolerance), SEMICOLON)
    stated = tolerance if table.tolerance_is_given else _ASSUMED.format(tolerance=tolerance)
    return joined([*span, stated], SEMICOLON)


def _tolerance(tolerance: Tolerance, quantity: Quantity) -> Phrase:
    share, absolute = _SHARE.format(percent=tolerance.percent), quantity.amount(tolerance.absolute)
    if tolerance.percent and tolerance.absolute:
        words = (_SUM if tolerance.combine == "sum" else _LARGER).format(
            share=share, absolute=absolute
        )
    else:
        words = _ONLY.format(amount=share if tolerance.percent else absolute)
    if not tolerance.range:
        return words
    return _OVER.format(tolerance=words, span=quantity.span(tolerance.range))
