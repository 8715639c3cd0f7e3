"""A simulated spectrometer, which saves a known pulse in the many ways that real ones do."""

from typing import NamedTuple

import numpy as np

LIGHT = 299.792458  # in nm/fs
# Each axis has its heading, its value at the angular frequency w in rad/fs, and the unit that x_unit would name.
AXES = [
    ("Wavelength (nm)", lambda w: 2 * np.pi * LIGHT / w, "nm"),
    ("Wavelength [nm]", lambda w: 2 * np.pi * LIGHT / w, "nm"),
    ("wavelength", lambda w: 2 * np.pi * LIGHT / w, "nm"),
    ("lambda_um", lambda w: 2e-3 * np.pi * LIGHT / w, "um"),
    ("Wavelength", lambda w: 2e-3 * np.pi * LIGHT / w, "um"),
    ("Wavelength", lambda w: 2e-9 * np.pi * LIGHT / w, "m"),
    ("Frequency (THz)", lambda w: 500 / np.pi * w, "THz"),
    ("Angular frequency (PHz)", lambda w: w, "rad/fs"),
    ("omega (rad/fs)", lambda w: w, "rad/fs"),
    ("omega (THz)", lambda w: 1000 * w, "rad/ps"),
    ("Photon energy (eV)", lambda w: 0.6582119569 * w, "eV"),
    ("Wavenumber (cm-1)", lambda w: 1e7 * w / (2 * np.pi * LIGHT), "cm^-1"),
]
HEADINGS = {
    "intensity": ["Intensity", "Counts", "Sample (a.u.)", "Signal", "Power (mW)", "|E|^2", "PSD", "y"],
    "amplitude": ["Amplitude", "|E| (arb. u.)", "Electric field", "Magnitude", "SpectralAmplitude"],
    "dB": ["Level (dBm)", "power_dbm", "Intensity [dB]", "y"],
}
PHASES = ["Phase (rad)", "SpectralPhase (rad)", "Phs (rad)", "arg(E) (rad)", "phase_deg", "Group delay (fs)"]
FRAMES = [
    ("", ""),
    ("Laser 2, after the compressor\nGain: 3\n\n", ""),
    ("# saved by acquire.py\n# shots = 100\n", "# end\n"),
    ('12CSV\n3\n"CENTRE",800.0\n"POINTS",1001\n\n[DATA]\n', "[EndOfFile]\n"),
    ("", "\n\nTaken on:  Fri Mar 14 09:00:00 2025\nExposure (secs):  0.05\n42\n"),
    ("Serial: 17U1\0\0\0\0\0\0\n", "END OF DATA, checksum 4f\n"),
]


class Measurement(NamedTuple):
    text: str
    duration: float  # the FWHM of the true pulse in fs
    options: dict  # those that say what the file does not
    causes: set  # the words of the warnings that would excuse a wrong duration


def _shape(random, x):
    """Return the intensity at x, which is the distance from the centre in units of the FWHM."""
    kind = random.integers(4)
    if kind == 0:
        return np.exp(-4 * np.log(2) * x**2)
    if kind == 1:
        return np.cosh(np.clip(1.7627 * x, -300, 300)) ** -2.0
    if kind == 2:
        return np.exp(-np.log(2) * (2 * x) ** 4)
    return np.exp(-12 * (x - 0.27) ** 2) + random.uniform(0.6, 1) * np.exp(-12 * (x + 0.27) ** 2)


def _duration(w, field):
    intensity = np.fft.fftshift(np.abs(np.fft.fft(field, 16 * len(w))) ** 2)
    excess = intensity - intensity.max() / 2
    first, last = np.flatnonzero(excess > 0)[[0, -1]]
    ends = excess[first] / (excess[first] - excess[first - 1]) + excess[last] / (excess[last] - excess[last + 1])
    return (last - first + ends) * 2 * np.pi / (len(intensity) * (w[1] - w[0]))


def _readings(random, light, causes):
    """Return what a detector shows of light with the peak 1."""
    count = len(light)
    across = np.linspace(-1, 1, count)
    level = random.choice([0, 10 ** random.uniform(-2.5, 0.5)])
    background = level * (1 + random.choice([0, 0.02, 0.2]) * random.uniform(-1, 1) * across)
    background += level * random.choice([0, 0, 0.01]) * across**2
    noise = random.choice([0, 10 ** random.uniform(-5, -1.7)], p=[0.2, 0.8])
    scatter = random.normal(size=count + 4)
    scatter = np.convolve(scatter, np.ones(5) / 5**0.5, "valid") if random.random() < 0.15 else scatter[:count]
    shot = random.choice([0, 0.005]) * np.sqrt(light) * random.normal(size=count) if noise else 0
    readings = light + background + noise * scatter + shot
    if noise:
        causes.add("noise")
    if level:
        causes.add("background")
    if random.random() < 0.05:
        readings = np.minimum(readings, level + random.uniform(0.5, 0.8))
        causes.add("saturated")
    if random.random() < 0.3:
        readings[: random.integers(1, 6)] = 0
    places = random.integers(count - 2, size=random.choice([0, 0, 1, 3, 6]))
    if len(places):
        causes.add("dead or hot")
    for place in places:
        readings[place : place + random.choice([1, 1, 2])] = random.choice([0, level + random.uniform(0.05, 2)])
    return readings, background + noise * random.normal(size=count)


def measure(seed, has_fringes=False):
    """Fringes are what self-phase modulation leaves in the spectrum of a post-compressed pulse."""
    random = np.random.default_rng(seed)
    centre = 2 * np.pi * LIGHT / random.choice([400, 790, 800, 1030, 1550, 1900])
    width = centre * 10 ** random.uniform(-2, -0.95)
    heading, on_axis, x_unit = AXES[random.integers(len(AXES))]
    reaches = random.uniform(2.2, 6, 2) if random.random() < 0.85 else random.uniform(0.8, 2.5, 2)
    ends = centre - min(reaches[0] * width, 0.6 * centre), centre + reaches[1] * width
    count = int(random.choice([200, 512, 1024, 2048]))
    w = 1 / np.linspace(1 / ends[1], 1 / ends[0], count) if random.random() < 0.7 else np.linspace(*ends, count)
    fine = centre + width * np.linspace(-8, 8, 1024)
    x = (np.concatenate([fine, w]) - centre) / width
    shape = _shape(random, x)
    if has_fringes:
        shape *= 1 + random.uniform(0.2, 0.7) * np.cos(random.uniform(6, 20) * x + random.uniform(0, 6.3))
    true, light = np.split(shape, [len(fine)])
    light = light * (w**2 if x_unit in ("nm", "um", "m") else 1)
    causes = {"an end of its axis"} if light[[0, -1]].max() > 1e-5 * light.max() else set()
    readings, dark = _readings(random, light / light.max(), causes)

    quantity = random.choice(list(HEADINGS), p=[0.6, 0.2, 0.2])
    scale = 10 ** random.uniform(-6, 4.7)
    values = {
        "intensity": scale * readings,
        "amplitude": np.sqrt(scale * np.abs(readings)),
        "dB": 10 * np.log10(np.maximum(readings, 1e-9)) - random.uniform(10, 40),
    }[quantity]
    columns = [(heading, on_axis(w)), (random.choice(HEADINGS[quantity]), values)]
    options = {"x_unit": x_unit} | ({"unit": "dB"} if quantity == "dB" else {"quantity": quantity})
    gdd = 0.0
    if random.random() < 0.35:
        gdd = random.uniform(-4, 4) / width**2
        name = random.choice(PHASES)
        phase = gdd * (w - centre) ** 2 / 2
        phase = np.angle(np.exp(1j * phase)) if random.random() < 0.5 else phase
        phase = gdd * (w - centre) if "delay" in name else np.degrees(phase) if "deg" in name else phase
        is_blank = light < random.choice([0, 1e-4, 3e-3]) * light.max()
        columns.append((name, np.where(is_blank, np.nan, phase)))
    elif quantity == "intensity" and random.random() < 0.3:
        columns.append(("Dark", scale * dark) if random.random() < 0.5 else ("Reference", np.roll(values, 1)))
    needs_headings = quantity == "amplitude" or x_unit != "nm" or (gdd and "rad" not in columns[-1][0])
    has_headings = needs_headings or random.random() < 0.5
    if random.random() < 0.15:
        columns.insert(0, ("Pixel", None))
    elif has_headings:
        columns = [columns[k] for k in random.permutation(len(columns))]

    order = slice(None, None, random.choice([1, -1]))
    table = np.transpose([np.arange(count) if values is None else values[order] for _, values in columns])
    separator = random.choice([",", ";", "\t"])
    rows = "".join(separator.join(f"{value:.8g}" for value in row) + "\n" for row in table)
    if separator == ";" and random.random() < 0.5:
        rows = rows.replace(".", ",")
    before, after = FRAMES[random.integers(len(FRAMES))]
    header = separator.join(name for name, _ in columns) + "\n" if has_headings else ""
    duration = _duration(fine, np.sqrt(true) * np.exp(0.5j * gdd * (fine - centre) ** 2))
    return Measurement(before + header + rows + after, duration, options, causes)
