"""A known laser, written as spectrometers and FROGs write it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hgdist import InputError
from hgdist.reading.spectra.measured import MeasuredSpectrum, read_spectrum
from hgdist.reading.tables.source import TableFile
from hgdist.reading.tables.text import parse_table

NM = np.linspace(520, 1500, 700)
W = 45.56335253 / NM
INSIDE = np.linspace(0.047, 0.067, 50)
AXES = {
    "Wavelength (nm)": NM,
    "lambda_um": NM / 1000,
    "wavelength": NM,
    "Frequency [THz]": 299792.458 / NM,
    "Energy (eV)": 1239.841984 / NM,
    "wavenumber/cm-1": 1e7 / NM,
    "w": W,
}


def amplitude(w):
    return np.exp(-0.5 * ((w - 0.057) / 0.005) ** 2)


def phase(w):
    return 6e4 * (w - 0.057) ** 2


def read(header, columns, separator=",", **options):
    rows = (separator.join(f"{value:.10g}" for value in row) for row in np.transpose(columns))
    file = TableFile(parse_table("\n".join([header, *rows, options.pop("footer", "")])), {"file": "f", **options})
    return MeasuredSpectrum(read_spectrum(file)), file


@given(
    st.sampled_from(sorted(AXES)),
    st.sampled_from(["Intensity", "counts", "Spectral intensity (arb. u.)", "Amplitude", "Power (dBm)"]),
    st.sampled_from(["", "Phase (rad)", "spectral phase", "phase_deg"]),
    st.sampled_from([",", ";", "\t"]),
    st.permutations([0, 1, 2]),
    st.sampled_from([1, -1]),
)
@pytest.mark.slow
def test_a_spectrum_is_read_right(axis, value, angle, separator, order, direction):
    intensity = 37 * amplitude(W) ** 2 * (W**2 if "l" in axis[:5] else 1)
    values = {"Amplitude": np.sqrt(intensity), "Power (dBm)": 10 * np.log10(intensity)}.get(value, intensity)
    columns = [(axis, AXES[axis]), (value, values), (angle, np.angle(np.exp(1j * phase(W)), deg="deg" in angle))]
    names, columns = zip(*(columns[k] for k in order if columns[k][0]))
    found, _ = read(separator.join(names), np.array(columns)[:, ::direction], separator)
    assert found(INSIDE) == pytest.approx(amplitude(INSIDE), abs=1e-4)
    assert np.exp(1j * found.phase(INSIDE)) == pytest.approx(np.exp(1j * phase(INSIDE) * bool(angle)), abs=1e-3)


def test_five_columns_without_headings():
    field = amplitude(W) * W * np.exp(1j * phase(W))
    found, file = read("", [NM, np.abs(field) ** 2, np.angle(field), field.real, field.imag], "\t")
    assert np.ptp(found.phase(INSIDE) - phase(INSIDE)) < 1e-3
    assert "column 3 is taken for the phase" in file.warnings[0]
    assert "taken for wavelengths in nm" in file.warnings[1]


@pytest.mark.parametrize("scatter", [0, 0.003])
def test_a_noise_floor_gives_no_light(scatter):
    counts = 4e4 * ((amplitude(W) * W / 0.057) ** 2 + 0.03 + scatter * np.random.default_rng(0).normal(size=len(W)))
    header = (
        "SpectraSuite Data File\nIntegration Time (usec): 100000 (USB4000)\n>>>>>Begin Processed Spectral Data<<<<<"
    )
    found, _ = read(header, [NM, counts], "\t", footer=">>>>>End Processed Spectral Data<<<<<")
    w = np.linspace(0.02, 0.1, 999)
    assert found(w).sum() == pytest.approx(amplitude(w).sum(), rel=0.025)
    assert found(w)[abs(w - 0.057) > 0.019].max() < 1e-3


def test_a_clean_spectrum_that_is_cut_short_keeps_its_wings():
    found, _ = read("w,amplitude", [INSIDE, amplitude(INSIDE)])
    assert found(INSIDE) == pytest.approx(amplitude(INSIDE), rel=2e-3)


@pytest.mark.parametrize(
    ("header", "axis", "message"),
    [("frequency,intensity", NM / 2, "x_unit"), ("", NM / 1000, "x_unit"), ("time,intensity", NM, "in time")],
)
def test_an_unclear_axis_is_refused(header, axis, message):
    with pytest.raises(InputError, match=message):
        read(header, [axis, amplitude(W)])


@pytest.mark.parametrize("separator", [",", ";"])
@pytest.mark.parametrize("ending", ["", ","])
def test_a_heading_over_an_empty_column_names_no_other(separator, ending):
    rows = "".join(f"{nm},{(amplitude(w) * w) ** 2}{ending}\n" for nm, w in zip(NM, W))
    table = parse_table(f"Wavelength (nm),Intensity,Phase (rad)\n{rows}".replace(",", separator))
    found = read_spectrum(TableFile(table, {"file": "laser.csv"}))
    assert "phase" not in found
    assert MeasuredSpectrum(found)(INSIDE) == pytest.approx(amplitude(INSIDE), abs=2e-3)
