"""Prints vectors.txt from the specification, sharing no code with the codec or the sketch."""

import binascii


def crc(data: bytes) -> bytes:
    return binascii.crc_hqx(data, 0xFFFF).to_bytes(2, "big")


def frame(kind: int, sequence: int, payload: bytes = b"", version: int = 1) -> bytes:
    body = bytes([version, kind, sequence]) + payload
    runs = (body + crc(body)).split(b"\0")
    return b"\0" + b"".join(bytes([len(run) + 1]) + run for run in runs) + b"\0"


def refused(sequence: int, reason: int) -> bytes:
    return frame(0xFF, sequence, bytes([reason]))


def state(sequence: int, latches: int, pattern: bytes) -> bytes:
    return frame(0x82, sequence, latches.to_bytes(4, "big") + crc(pattern))


FIRST = bytes([0x01, *[0] * 10, 0x80])
SECOND = bytes(range(1, 13))
DAMAGED = frame(2, 5, b"\1" + FIRST).replace(b"\x80", b"\x81")
EXCHANGES = [
    ("reset", b"", frame(0x80, 0, b"\1\0")),
    ("hello", frame(1, 1), frame(0x81, 1, b"\1\0\x0c")),
    ("status after a reset", frame(3, 2), frame(0x82, 2, bytes(6))),
    ("latch outputs 1 and 96, with read-back", frame(2, 3, b"\1" + FIRST), state(3, 1, FIRST)),
    ("latch bytes 1 to 12, without read-back", frame(2, 4, b"\0" + SECOND), state(4, 2, SECOND)),
    ("one flipped bit", DAMAGED, refused(0, 1)),
    ("too long for a frame", b"\0" + b"\x55" * 56 + b"\0", refused(0, 1)),
    ("another version", frame(3, 6, version=2), refused(6, 2)),
    ("an unknown kind", frame(0x7E, 7), refused(7, 3)),
    ("a pattern for 11 registers", frame(2, 8, b"\1" + SECOND[:11]), refused(8, 4)),
    ("the longest frame, for 48 registers", frame(2, 9, b"\1" + bytes(range(1, 49))), refused(9, 4)),
    ("status, unchanged by the refusals", frame(3, 255), state(255, 2, SECOND)),
]

if __name__ == "__main__":
    print("# One conversation with firmware 1.0 and 12 registers, from make_vectors.py.")
    print("# what | bytes to the board | bytes from the board")
    for name, request, reply in EXCHANGES:
        print(f"{name} | {request.hex(' ')} | {reply.hex(' ')}")
