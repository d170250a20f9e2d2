"""FHIR XML in the shape of FHIR JSON, for the elements that the checks read."""

import re
from xml.etree.ElementTree import Element, ParseError, fromstring

from gateway.lab.check._fhir_json import Json

NAMESPACE = "http://hl7.org/fhir"

_PREFIX = f"{{{NAMESPACE}}}"
_LISTS = {"coding", "extension", "component", "entry", "contained", "interpretation", "security"}
_LISTS |= {"referenceRange", "udiCarrier"}
_LISTS_OF_A_RESOURCE = {"identifier", "version"}
_QUANTITIES = {"valueQuantity", "low", "high"}
_DECIMAL = re.compile(r"-?\d+(\.\d+)?([eE][+-]?\d+)?", re.ASCII)


def from_xml(text: str) -> Json:
    """Raises ValueError."""
    if "<!DOCTYPE" in text:  # FHIR forbids one, and its entities can fill the memory
        raise ValueError("it has a DOCTYPE")
    try:
        return _resource(fromstring(text.strip()))
    except ParseError as error:
        raise ValueError(str(error)) from None
    except RecursionError:
        raise ValueError("nested too deeply") from None


def _name(element: Element) -> str:
    return element.tag.removeprefix(_PREFIX)


def _resource(element: Element) -> Json:
    return _object(element) | {"resourceType": _name(element)}


def _object(element: Element) -> Json:
    parent = _name(element)
    node: Json = {"url": element.get("url")} if "url" in element.attrib else {}
    for child in element:
        name = _name(child)
        value = _value(child, parent)
        if name in _LISTS or (name in _LISTS_OF_A_RESOURCE and parent[0].isupper()):
            node.setdefault(name, []).append(value)
        else:
            node[name] = value
    return node


def _value(element: Element, parent: str) -> object:
    name, text = _name(element), element.get("value")
    if name in ("resource", "contained") and len(element):
        return _resource(element[0])
    if text is None:
        return _object(element)
    is_number = (
        parent in _QUANTITIES if name == "value" else name in ("valueDecimal", "valueInteger")
    )
    if is_number and _DECIMAL.fullmatch(text):
        return float(text)
    return text == "true" if name == "valueBoolean" else text
