"""Drives an emulator with a third-party client, and prints what it read as JSON.

Usage: clients.py CLIENT ADDRESS
"""

import json
import sys

POINTS, PORTS = 3, 8


def as_pairs(matrices):
    return [[value.real, value.imag] for value in matrices.reshape(-1)]


def pyvisa_traces(resource):
    """Builds the matrices from single traces, in the analyser's default byte order."""
    import numpy as np
    import pyvisa

    vna = pyvisa.ResourceManager("@py").open_resource(resource, timeout=20_000)
    vna.read_termination = vna.write_termination = "\n"
    vna.clear()
    vna.write("CALC:MEAS:DEL:ALL;:SENS1:SWE:MODE HOLD;:OUTPut ON;:FORMat:DATA REAL,64")
    vna.write(f"SENS1:FREQ:STAR 17e9;STOP 19e9;:SENSe1:SWEep:POINts {POINTS}")
    cells = list(np.ndindex(PORTS, PORTS))
    vna.write(";:".join(f'CALC1:MEAS{n + 1}:DEF "S{i + 1}{j + 1}"' for n, (i, j) in enumerate(cells)))
    assert vna.query("SENS1:SWE:MODE SING;*OPC?") == "+1"
    matrices = np.zeros((POINTS, PORTS, PORTS), complex)
    for n, (i, j) in enumerate(cells):
        query = f"CALC1:MEAS{n + 1}:DATA:SDAT?"
        pairs = vna.query_binary_values(query, "d", is_big_endian=True, container=np.array)
        matrices[:, i, j] = pairs[::2] + 1j * pairs[1::2]
    assert len(vna.query("CALC1:PAR:CAT:EXT?").split(",")) == 2 * len(cells)
    assert vna.query("SYST:ERR?").startswith("+0,")
    vna.close()
    return as_pairs(matrices)


def network_of(vna):
    import skrf

    vna.write("OUTP ON")
    vna.ch1.frequency = skrf.Frequency(17, 19, POINTS, "GHz")
    network = vna.ch1.get_snp_network()
    assert list(network.f) == [17e9, 18e9, 19e9]
    vna.check_errors()
    return as_pairs(network.s)


def skrf_pna(resource):
    from skrf.vi.vna.keysight import PNA

    return network_of(PNA(resource))


def skrf_zna(resource):
    from skrf.vi.vna.rohde_schwarz import ZNA

    return network_of(ZNA(resource))


def zaber_motion(port):
    from zaber_motion import CommandFailedException
    from zaber_motion.ascii import Connection

    with Connection.open_tcp("127.0.0.1", int(port)) as connection:
        connection.default_request_timeout = 20_000
        (device,) = connection.detect_devices(identify_devices=False)
        x, y = device.get_axis(1), device.get_axis(2)
        assert "WR" in x.warnings.get_flags()
        for axis, steps in (x, 125_000), (y, 72_500):
            axis.home()
            axis.move_absolute(steps)
        try:
            x.move_absolute(10**8)
        except CommandFailedException:
            return [[x.get_position() / 1e4, y.get_position() / 1e4]]
    raise AssertionError("a move beyond the limit was accepted")


def pymeasure_esp300(port):
    from pymeasure.instruments.newport import ESP300

    resource = f"TCPIP::127.0.0.1::{port}::SOCKET"
    esp = ESP300(
        resource, visa_library="@py", write_termination="\r", read_termination="\r\n", timeout=20_000
    )
    for axis, mm in (esp.x, 12.5), (esp.y, 7.25):
        assert axis.units == "millimeter"
        axis.enable()
        axis.home()
        axis.wait_for_stop()
        axis.position = mm
        axis.wait_for_stop()
    assert esp.errors == []
    esp.x.position = 1000
    (error,) = esp.errors
    assert "POSITIVE SOFTWARE LIMIT" in str(error), error
    return [[esp.x.position, esp.y.position]]


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2])))
