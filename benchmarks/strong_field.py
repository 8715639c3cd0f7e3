"""The strong-field atom: `python benchmarks/strong_field.py [speed] [calibration [ELEMENT ...]]`."""

import math
import sys
import tracemalloc
from dataclasses import replace

import common
import numpy as np
import scipy.stats

import hgdist
from hgdist.physics.accuracy.measures import observe
from hgdist.physics.systems.elements import ELEMENTS

PULSES = 12
# The Schrödinger equation is too slow for many pulses at a longer wavelength than these, in nm.
WAVELENGTHS = {"H": 1400, "He": 1030, "Ne": 1030, "Ar": 1400, "Kr": 1400, "Xe": 1400}


def pulse(nanometres: float, peak: float, cycles: float, phase: float = 0, second: float = 0, delay: float = 0) -> dict:
    """A cos^2 pulse with its second harmonic, as arguments of a `Problem`."""
    w = 45.5634 / nanometres
    duration = cycles * 2 * math.pi / w

    def field(t: np.ndarray) -> np.ndarray:
        s = t - duration / 2
        angle = math.pi * s / duration
        potential = np.sin(w * s + phase) / w + second / (2 * w) * np.sin(2 * w * s + delay)
        slope = np.cos(w * s + phase) + second * np.cos(2 * w * s + delay)
        return peak / (1 + second) * (np.cos(angle) ** 2 * slope - math.pi / duration * np.sin(2 * angle) * potential)

    return {"duration": duration, "field": hgdist.Waveform(waveform=field)}


def yields(problem: hgdist.Problem, edges: np.ndarray) -> np.ndarray:
    """The photons between each two neighbouring edges."""
    response = observe(problem, problem.first_pulse).response
    targets = (replace(problem.target, band=edges[i : i + 2]) for i in range(len(edges) - 1))
    return np.array([target.scorer(problem.grid)(response).value for target in targets])


def calibration(symbols: list[str]) -> None:
    """Random pulses of one and two colours, in the lower and the upper half of the plateau."""
    rows = []
    for symbol in symbols:
        atom = hgdist.Atom(symbol)
        systems = atom, hgdist.StrongFieldAtom(symbol), hgdist.StrongFieldAtom(symbol, approximation="sfa")
        barrier = (2 * atom.binding) ** 1.5
        random = np.random.default_rng(0)
        ratios = []
        for nanometres in 800, WAVELENGTHS[symbol]:
            cut_off = atom.binding + 3.17 * (0.044 * barrier * nanometres / 45.5634) ** 2 / 4
            edges = np.linspace(atom.binding + 0.15, max(cut_off, atom.binding + 0.45), 3)
            found = []
            for index in range(PULSES):
                second = random.uniform(0.1, 0.4) * (index % 2)
                peak = barrier * random.uniform(0.047, 0.057) * (1 + second / 3)
                cycles = random.uniform(3, 5) * (800 / nanometres) ** 0.5
                drive = pulse(nanometres, peak, cycles, random.uniform(0, 6.3), second, random.uniform(0, 6.3))
                drive |= {"target": hgdist.PhotonTarget(band=edges[[0, -1]]), "accuracy": 1e-2}
                found.append([yields(hgdist.Problem(system=system, **drive), edges) for system in systems])
            exact, qrs, sfa = np.log(np.moveaxis(found, 1, 0))
            ratios.append(qrs - exact)
            rows.append(
                [
                    symbol,
                    str(nanometres),
                    " to ".join(f"{27.2114 * edge:.0f}" for edge in edges),
                    *(", ".join(f"{each:.2g}" for each in np.exp(np.mean(x - exact, axis=0))) for x in (sfa, qrs)),
                    ", ".join(f"{each:.2f}" for each in np.exp(np.std(qrs - exact, axis=0))),
                    ", ".join(f"{scipy.stats.spearmanr(a, b).statistic:.2f}" for a, b in zip(qrs.T, exact.T)),
                ]
            )
        print(f"{symbol}: qrs_scale = {ELEMENTS[symbol].qrs_scale * math.exp(-np.mean(ratios) / 2):.3g}", flush=True)
    header = ["Atom", "nm", "Bands, eV", "sfa over TDSE", "qrs over TDSE", "Scatter of qrs", "Rank correlation"]
    common.print_table(header, rows)


def speed() -> None:
    rows = []
    for nanometres, peak, cycles, band in (800, 0.0755, 8, (1.1, 2.2)), (1800, 0.0534, 6, (1.1, 4.0)):
        for factor in 1, 10:
            problem = hgdist.Problem(
                system=hgdist.StrongFieldAtom("Ar", approximation="sfa"),
                target=hgdist.PowerTarget(filter=lambda w, band=band: w**4 * (w > band[0]) * (w < band[1]), window=1),
                **pulse(nanometres, peak, factor * cycles),
            )

            def gradient(problem: hgdist.Problem = problem) -> object:
                return problem.evaluate(gradient=True).gradient

            times = common.in_turns(problem.evaluate, gradient, rounds=9)
            tracemalloc.start()
            gradient()
            peak_bytes = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            rows.append([str(nanometres), str(factor * cycles), *(f"{1e3 * each:.3g}" for each in times)])
            rows[-1].append(f"{peak_bytes / 1e6:.1f}")
    common.print_table(["nm", "Cycles", "Sweep, ms", "With the gradient, ms", "Peak MB"], rows)


def main() -> None:
    common.use_one_core()
    parts = sys.argv[1:] or ["speed", "calibration"]
    if "speed" in parts:
        speed()
    if "calibration" in parts:
        calibration([symbol for symbol in ELEMENTS if symbol in parts] or list(ELEMENTS))


if __name__ == "__main__":
    main()
