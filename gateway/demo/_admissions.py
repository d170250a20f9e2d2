"""The demo's ADT feed: a patient for each bed, and one too many for the last."""

import asyncio
from datetime import UTC, datetime, timedelta

from gateway.demo._loopback import HOST
from gateway.mappers._er7 import MLLP_END, MLLP_START

_ADMISSIONS = ((1, 1), (2, 2), (3, 3), (4, 4), (5, 4))  # patient, bed


async def admit_patients(port: int) -> None:
    # Before the first reading, so that what was held for a moment is released.
    time = f"{datetime.now(UTC) - timedelta(hours=1):%Y%m%d%H%M%S}+0000"
    reader, writer = await asyncio.open_connection(HOST, port)
    try:
        for number, bed in _ADMISSIONS:
            message = (
                f"MSH|^~\\&|DEMO-HIS||||{time}||ADT^A01^ADT_A01|DEMO{number}|P|2.5\r"
                f"EVN|A01|{time}\r"
                f"PID|1||DEMO-{number}^^^DEMO^MR||Simulated^Patient {number}\r"
                f"PV1|1|I|DEMO^1^{bed}\r"
            )
            writer.write(MLLP_START + message.encode() + MLLP_END)
            await reader.readuntil(MLLP_END)
    finally:
        writer.close()
