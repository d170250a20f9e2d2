"""The obvious gateway: a thread for each device, hl7apy, fhir.resources, httpx and paho.

It sends each device's numbers once a second. It has no waveforms, checks, alarms or journal, and
it borrows Vitalgate's decoders, all of which favours it.
"""

import json
import socket
import sys
import threading
import time
import tomllib
import uuid
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlsplit

import httpx
from fhir.resources.R4B.bundle import Bundle
from hl7apy.core import Message
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from gateway.config._profiles import Profiles
from gateway.model._metrics import METRICS
from gateway.model._reports import Frame

CODES = {
    "spo2": "150456",
    "pulse_rate": "149530",
    "nibp_systolic": "150021",
    "nibp_diastolic": "150022",
    "nibp_mean": "150023",
}
MDC, UCUM = "urn:iso:std:iso:11073:10101", "http://unitsofmeasure.org"


def address(url):
    return urlsplit(url).hostname, urlsplit(url).port


def oru(device, values, now):
    message = Message("ORU_R01", version="2.6")
    message.msh.msh_9 = "ORU^R01^ORU_R01"
    message.msh.msh_10 = uuid.uuid4().hex[:20]
    message.msh.msh_11 = "P"
    result = message.add_group("ORU_R01_PATIENT_RESULT")
    patient = result.add_group("ORU_R01_PATIENT")
    patient.add_segment("PID").pid_3 = device["patient"]
    patient.add_group("ORU_R01_VISIT").add_segment("PV1").pv1_3 = device["bed"]
    order = result.add_group("ORU_R01_ORDER_OBSERVATION")
    request = order.add_segment("OBR")
    request.obr_4 = "182777000^monitoring of patient^SCT"
    request.obr_7 = f"{now:%Y%m%d%H%M%S%z}"
    for number, value in enumerate(values, 1):
        row = order.add_group("ORU_R01_OBSERVATION").add_segment("OBX")
        row.obx_1 = str(number)
        row.obx_2 = "NM"
        row.obx_3 = f"{CODES.get(value.metric, '')}^{value.metric}^MDC"
        row.obx_4 = f"1.1.{value.channel or 1}.{number}"
        row.obx_5 = str(value.number)
        row.obx_6 = METRICS[value.metric].unit
        row.obx_11 = "R"
        row.obx_18 = device["id"]
    return message.to_mllp().encode()


def bundle(device, values, now):
    entries = [
        {
            "resource": {
                "resourceType": "Observation",
                "identifier": [{"system": "urn:vitalgate:event", "value": uuid.uuid4().hex}],
                "status": "final",
                "code": {"coding": [{"system": MDC, "code": CODES.get(each.metric, each.metric)}]},
                "subject": {"identifier": {"value": device["patient"]}},
                "device": {"identifier": {"value": device["id"]}},
                "effectiveDateTime": now,
                "valueQuantity": {
                    "value": each.number,
                    "system": UCUM,
                    "code": METRICS[each.metric].unit,
                },
            },
            "request": {"method": "POST", "url": "Observation"},
        }
        for each in values
    ]
    return Bundle(type="transaction", entry=entries).model_dump_json()


def serve(device, decoder, urls, http, mqtt):
    link = socket.create_connection(address(device["link"]))
    ehr = socket.create_connection(address(urls["hl7v2"]))
    last_second = None
    while data := link.recv(4096):
        frames = [each for each in decoder.feed(data) if isinstance(each, Frame)]
        if not frames or int(time.time()) == last_second:
            continue
        last_second, now = int(time.time()), datetime.now(UTC)
        values = [each for each in frames[-1].values if each.number is not None]
        ehr.sendall(oru(device, values, now))
        ack = b""
        while not ack.endswith(b"\x1c\r"):
            ack += ehr.recv(4096)
        http.post(urls["fhir"], content=bundle(device, values, now)).raise_for_status()
        for each in values:
            payload = {"id": uuid.uuid4().hex, "time": now.isoformat(), "value": each.number}
            mqtt.publish(f"ward/{device['id']}/{each.metric}", json.dumps(payload), qos=1)


def main(path):
    site, profiles = tomllib.loads(Path(path).read_text()), Profiles()
    urls = {each["format"]: each["url"] for each in site["destination"]}
    http = httpx.Client(headers={"Content-Type": "application/fhir+json"}, trust_env=False)
    mqtt = Client(CallbackAPIVersion.VERSION2)
    mqtt.connect(*address(urls["mqtt"]))
    for device in site["device"]:
        decoder = profiles.get(device["profile"]).decoder({})
        threading.Thread(target=serve, args=(device, decoder, urls, http, mqtt)).start()
    mqtt.loop_forever()


if __name__ == "__main__":
    main(sys.argv[1])
