"""The loop that a researcher would write with pyvisa and pyserial: the baseline of throughput.rs.

Usage: plain_loop.py VISA_RESOURCE SERIAL_PORT SWEEPS SETTLE_MS
It keeps its sweeps in memory, checks nothing and fits nothing. It prints its seconds per sweep.
"""

import random
import sys
import time
from pathlib import Path

import pyvisa
import serial  # type: ignore[import-untyped, unused-ignore]

sys.path.insert(0, str(Path(__file__).parent.parent / "firmware-protocol"))
from make_vectors import frame  # type: ignore[import-not-found, unused-ignore]  # noqa: E402

LATCH = 2
REGISTERS = 12
PORTS = range(1, 9)


def read_frame(board: serial.Serial) -> None:
    board.read(1)
    board.read_until(b"\0")


def main(resource: str, port: str, count: int, settle_ms: float) -> None:
    board = serial.serial_for_url(port, 500_000, timeout=10)
    read_frame(board)
    vna = pyvisa.ResourceManager("@py").open_resource(resource, timeout=10_000)
    assert isinstance(vna, pyvisa.resources.MessageBasedResource)
    vna.write("SENS1:SWE:MODE HOLD;:SENS1:SWE:POIN 1;:SENS1:FREQ:STAR 18e9;STOP 18e9;:SENS1:BWID 500")
    vna.write("FORM REAL,64;:FORM:BORD SWAP;:MMEM:STOR:TRAC:FORM:SNP RI;:OUTP ON")
    for receiver in PORTS:
        for source in PORTS:
            vna.write(f"CALC1:PAR:DEF:EXT 'loop{receiver}{source}','S{receiver}{source}'")

    sweeps = []
    started = time.perf_counter()
    for index in range(count):
        pattern = random.randbytes(REGISTERS)
        board.write(frame(LATCH, index % 255 + 1, b"\1" + pattern))
        read_frame(board)
        time.sleep(settle_ms / 1e3)
        vna.query("SENS1:SWE:MODE SING;*OPC?")
        values = vna.query_binary_values('CALC1:MEAS1:DATA:SNP:PORT? "1,2,3,4,5,6,7,8"', "d")
        sweeps.append((pattern, values))
    print((time.perf_counter() - started) / len(sweeps))
    vna.close()


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), float(sys.argv[4]))
