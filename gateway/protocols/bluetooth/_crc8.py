"""The two 8-bit CRCs of the makers' own protocols. Both start from 0."""


def _table(polynomial: int, reflected: bool) -> bytes:
    def entry(crc: int) -> int:
        for _ in range(8):
            carry, crc = (crc & 1, crc >> 1) if reflected else (crc & 0x80, crc << 1 & 0xFF)
            crc ^= polynomial if carry else 0
        return crc

    return bytes(map(entry, range(256)))


MAXIM = _table(0x8C, reflected=True)
SMBUS = _table(0x07, reflected=False)


def crc8(table: bytes, data: bytes) -> int:
    """0 for data that ends in its own CRC."""
    crc = 0
    for byte in data:
        crc = table[crc ^ byte]
    return crc


def with_crc8(table: bytes, data: bytes) -> bytes:
    return data + bytes((crc8(table, data),))
