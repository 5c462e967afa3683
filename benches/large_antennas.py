"""Calibrations of hundreds of elements: their accuracy, time and memory.

Usage: PYTHONPATH=../shared python3 benches/large_antennas.py [--baseline BINARY] [--seeds N] [CASE ...]
Needs numpy, scipy, scikit-rf and a release build. The baseline is another dmalab, run on the same data.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import reference as ref
from acceptance import BINARY

Array = Any
FEEDS, USERS = 7, 4
PORTS = FEEDS + USERS
LOADS = 0.95 - 0.29j, -0.83 + 0.2j
SNR_DB = 43.4
TEST_SWEEPS = 200
FEW_MODES = 14
WAVELENGTH_MM = 16.66


@dataclass(frozen=True)
class Case:
    # `random`, `modes` for a cavity with few, `among` for an array that holds its feeds and users,
    # or `flat` for one that horns light.
    kind: str
    elements: int
    sweeps: int
    # Of the sweeps that are fitted. Those that score the model have half of the elements on.
    densities: tuple[float, float] = (0.5, 0.5)


CASES = {
    "random 96": Case("random", 96, 400),
    "random 192": Case("random", 192, 1400),
    "random 256": Case("random", 256, 2400),
    "random 245": Case("random", 245, 2200),
    "modes 96": Case("modes", 96, 90),
    "among 245": Case("among", 245, 2200),
    "flat 1024": Case("flat", 1024, 2000, (0.1, 0.3)),
}


def radiators(places: Array) -> Array:
    """S of small lossy radiators over a ground plane. The places are in wavelengths."""

    def waves(sources: Array) -> Array:
        phase = 2 * np.pi * np.linalg.norm(places[:, None] - sources, axis=-1)
        return np.where(phase > 0, 1j * np.exp(-1j * phase) / np.maximum(phase, 1e-9), 1.04)

    impedances, eye = waves(places) - waves(places * [1, 1, -1]), np.eye(len(places))
    return np.linalg.solve(impedances + eye, impedances - eye)


def antenna(case: Case, rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
    """S, with the feeds and the users first, and what a data file may say of the antenna."""
    size = case.elements + PORTS
    if case.kind == "random":
        unitary, _ = np.linalg.qr(rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)))
        return 0.92 * unitary @ unitary.T, {}
    if case.kind == "modes":
        weights = 1.3 * rng.normal(size=(size, FEW_MODES)) / np.sqrt(size)
        system = np.diag(0.25 + 0.7j * rng.normal(size=FEW_MODES)) + weights.T @ weights / 2
        return 0.8j * (weights @ np.linalg.solve(system, weights.T) - np.eye(size)), {}
    side = int(size**0.5)
    grid = np.c_[np.indices((side, side)).reshape(2, -1).T / 2, np.full(side**2, 0.2)]
    if case.kind == "among":
        return radiators(rng.permutation(grid)), {}
    horns = rng.uniform([0, 0, side / 2], [side / 2, side / 2, 0.75 * side], (PORTS, 3))
    return radiators(np.vstack([horns, grid])), {"element_position_mm": grid * WAVELENGTH_MM}


def responses(model: dict[str, Array], controls: Array) -> Array:
    """For a model with alpha = 0, in which only the elements that are on take part."""

    def respond(on: Array) -> Array:
        system = np.eye(len(on)) / model["beta"] - model["gamma"][np.ix_(on, on)]
        return model["h0"] + model["a"][:, on] @ np.linalg.solve(system, model["b"][on])

    return np.array([respond(np.flatnonzero(control)) for control in controls])


def measure(case: Case, rng: np.random.Generator) -> tuple[Array, Array]:
    """Writes data.npz, and gives further controls with their channels."""
    s, known = antenna(case, rng)
    # Ending every element in its off load makes that the state in which it reflects nothing.
    s = s + LOADS[0] * s[:, PORTS:] @ np.linalg.solve(
        np.eye(case.elements) - LOADS[0] * s[PORTS:, PORTS:], s[PORTS:]
    )
    blocks = {
        "h0": s[:PORTS, :FEEDS],
        "a": s[:PORTS, PORTS:],
        "b": s[PORTS:, :FEEDS],
        "gamma": s[PORTS:, PORTS:],
    }
    densities = np.r_[rng.uniform(*case.densities, case.sweeps), np.full(TEST_SWEEPS, 0.5)]
    controls = (rng.random((len(densities), case.elements)) < densities[:, None]).astype(np.uint8)
    values = responses(blocks | {"beta": LOADS[1] - LOADS[0]}, controls)
    for block in values[:, :FEEDS], values[:, FEEDS:]:
        deviation = block[case.sweeps :].std(0).mean() * 10 ** (-SNR_DB / 20) / np.sqrt(2)
        block += deviation * (rng.normal(size=block.shape) + 1j * rng.normal(size=block.shape))
    fitted = values[: case.sweeps]
    np.savez("data.npz", v=controls[: case.sweeps], r=fitted[:, :FEEDS], h=fitted[:, FEEDS:], **known)
    return controls[case.sweeps :], values[case.sweeps :, FEEDS:]


def calibrated(binary: str | Path, controls: Array, channels: Array) -> tuple[str, float]:
    """The outcome in words, and the processor time."""
    started_s = time.perf_counter()
    with open("report.json", "w") as report:
        child = subprocess.Popen(
            [binary, "calibrate", "data.npz", "--json", "-o", "model.npz"], stdout=report
        )
        _, status, usage = os.wait4(child.pid, 0)
    cost = (
        f"{usage.ru_utime:.1f} CPU-s in {time.perf_counter() - started_s:.0f} s, {usage.ru_maxrss // 1000} MB"
    )
    if status:
        return f"fails after {cost}", usage.ru_utime
    zeta_db = ref.zeta_db(channels, responses(dict(np.load("model.npz")), controls))
    claim_db = json.loads(Path("report.json").read_text())["expected_channel_zeta_db"]
    return f"{zeta_db:.1f} dB, claims {claim_db:.1f}; {cost}", usage.ru_utime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="; ".join(CASES))
    parser.add_argument("--baseline", type=os.path.abspath)
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()!r}")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for seed in range(args.seeds):
            for name in args.cases or CASES:
                test = measure(CASES[name], np.random.default_rng(seed))
                words, cpu_s = calibrated(BINARY, *test)
                print(f"{seed} {name:10} K {CASES[name].sweeps:4}  {words}", flush=True)
                if args.baseline:
                    words, baseline_s = calibrated(args.baseline, *test)
                    print(
                        f"  {cpu_s / baseline_s:.2f} of the baseline's time. That gives {words}", flush=True
                    )


if __name__ == "__main__":
    main()
