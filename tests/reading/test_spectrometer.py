"""No file of a simulated spectrometer gives a wrong pulse in silence. HGDIST_TEST_SPECTRA=5000 runs the long form."""

import os
import re
import tomllib

import numpy as np
import pytest
from spectrometer import measure

from hgdist import InputError
from hgdist.reading.spectra.measured import MeasuredSpectrum, read_spectrum
from hgdist.reading.tables.source import TableFile, read_table
from hgdist.reading.units import size_of

CASES = int(os.environ.get("HGDIST_TEST_SPECTRA", "120"))
PER_TEST = 40


def duration_of(table):
    """Return the FWHM in fs of the pulse that a run would make of the spectrum."""
    spectrum = MeasuredSpectrum(table)
    lit = table["w"][table["amplitude"] > 1e-4]
    w = np.linspace(lit[0], lit[-1], 2048)
    intensity = np.abs(np.fft.fft(spectrum(w) * np.exp(1j * spectrum.phase(w)), 2**17)) ** 2
    above = np.flatnonzero(np.fft.fftshift(intensity) > intensity.max() / 2)
    return (np.ptp(above) + 1) * 2 * np.pi / (2**17 * (w[1] - w[0])) / size_of("fs")


def outcome(seed, path, has_fringes=False):
    """Return "right", "warned" or "asked", or else what went wrong."""
    measurement = measure(seed, has_fringes)
    path.write_text(measurement.text)
    options, asked = {"file": path.name}, False
    for _ in range(3):
        try:
            file = TableFile(read_table(path, options, allows_gaps=True), options)
            error = duration_of(read_spectrum(file)) / measurement.duration - 1
            break
        except InputError as refusal:
            # One of the remedies must be the truth.
            remedies = [tomllib.loads(f"x = {each}")["x"] for each in re.findall(r"\{ file = .*? \}", str(refusal))]
            true = [each for each in remedies if each.items() <= (options | measurement.options).items()]
            if not true:
                return f"refused: {refusal}"
            options, asked = true[0], True
    else:
        return f"asked without end: {options}"
    if abs(error) <= 0.03:
        return "asked" if asked else "right"
    if any(cause in warning for cause in measurement.causes for warning in file.warnings):
        return "warned"
    return f"wrong by {error:.1%}: {file.warnings}"


@pytest.mark.parametrize("first", range(0, CASES, PER_TEST))
@pytest.mark.slow
def test_no_duration_is_silently_wrong(first, tmp_path):
    outcomes = {seed: outcome(seed, tmp_path / "laser.txt") for seed in range(first, first + PER_TEST)}
    assert {seed: each for seed, each in outcomes.items() if each not in ("right", "asked", "warned")} == {}
    assert list(outcomes.values()).count("warned") < PER_TEST / 2


@pytest.mark.parametrize("seed", [2236, 3466, 4689], ids=["saturated on a slope", "wing at an end", "dead on a flank"])
def test_the_rare_cases_of_the_long_form(seed, tmp_path):
    assert outcome(seed, tmp_path / "laser.txt") == "warned"


@pytest.mark.parametrize("seed", [135, 202, 475], ids=["flat at an end", "steep at the anchor", "on a shoulder"])
def test_fringes_do_not_hide_an_uncertain_wing(seed, tmp_path):
    assert outcome(seed, tmp_path / "laser.txt", has_fringes=True) == "warned"
