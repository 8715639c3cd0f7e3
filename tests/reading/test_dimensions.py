"""A formula that does not mean what it seems to is refused, with the spelling of each meaning."""

import re

import pytest
from support import load

from hgdist import InputError
from hgdist.reading.formulas import Scope

PARAMETERS = {
    "carrier": "800 nm",
    "wavelength": "1030 nm",
    "bandwidth": "45 nm",
    "I0": "1e14 W/cm^2",
    "half": "0.5*I0",
    "share": 0.25,
    "f": "375 THz",
    "T": "20 fs",
    "chirp": 3e-4,
}


def refusal(formula, variables):
    try:
        Scope(PARAMETERS).resolve(formula, variables)
    except InputError as error:
        return str(error)
    return ""


@pytest.mark.parametrize(
    ("formula", "variables", "words"),
    [
        ("0.5*1e12 W/cm^2", "", '"5e11 W/cm^2" for that multiple of the intensity, or "2.5e11 W/cm^2"'),
        ("I0/4", "", '"2.5e13 W/cm^2" for that multiple of the intensity, or "6.25e12 W/cm^2"'),
        ("(1 - share)*I0", "", 'Write "7.5e13 W/cm^2"'),
        ("half*cos(carrier*t)", "t", 'or "2.5e13 W/cm^2"'),
        ("1e14 W/cm^2 + 1e14 W/cm^2", "", '"2e14 W/cm^2" for the sum of the intensities, or "4e14 W/cm^2"'),
        ("(I0 - 5e13 W/cm^2)*cos(carrier*t)", "t", 'Write "5e13 W/cm^2"'),
        ("sqrt(I0)*cos(carrier*t)", "t", "Remove the root"),
        ("2.5e13 W/cm^2/I0", "", "0.25 for the ratio of the intensities, or 0.5"),
        ("800 nm + 20 nm", "", '"820 nm" for the sum of the wavelengths, or "63.54'),
        ("band(w, carrier - bandwidth/2, carrier + bandwidth/2)", "w", 'Write "777.5 nm"'),
        ("exp(-(w - carrier - 25 nm)^2/(0.1 eV)^2)", "w", 'Write "825 nm"'),
        ("wavelength/2", "", '"515 nm" for the harmonic, or "2060 nm"'),
        ("1030 nm/3", "", 'or "3090 nm"'),
        ("gauss(w, carrier, bandwidth/200)", "w", "a width cannot be a wavelength"),
        ("cos(2*pi*f*t)", "t", "Write f alone"),
        ("cos(375 THz*t*2*3.14159)", "t", "Write f alone"),
        ("1/f", "", "2*pi/f for its period"),
        ("cos(2*pi*137.036*t/carrier)", "t", "2*pi*c over it"),
        ("2*pi*(299.79 nm/(1 fs))/carrier", "", "2*pi*c over it"),
        ("50%*I0", "", 'Write "5e13 W/cm^2"'),
        ("cos(t/carrier)", "t", "a time to the power 2"),
        ("exp(-(t - T)^2/(10 fs))", "t", "a time to the power 1"),
        ("100 fs*(w - carrier)^2/2", "w", "the formula should be a plain number"),
    ],
)
def test_a_refusal_spells_each_meaning(formula, variables, words):
    assert words in refusal(formula, variables)


@pytest.mark.parametrize(
    ("formula", "variables"),
    [
        ("3×10^13 W/cm^2", ""),
        ("2*carrier", ""),
        ("20*2*pi/carrier + 2*pi/f", ""),
        ("carrier/2 + 16*carrier", ""),
        ("carrier + 0.1 eV", ""),
        ("sqrt(share)*I0", ""),
        ("15.76 eV + 3.17*I0^2/(4*carrier^2)", ""),
        ("0.3*I0*sin(pi*t/T)^2*cos(2*carrier*t)", "t"),
        ("I0/carrier*exp(-2*ln(2)*((t - T)/T)^2)*sin(carrier*t + chirp*t^2)", "t"),
        ("I0*cos(carrier*t) + 1e13 W/cm^2*cos(400 nm*t)", "t"),
        ("exp(-0.001*(t - T)^2) + exp(-(t - T)^2/8) + cos(f*t)", "t"),
        ("gauss(w, 17*carrier, 0.3*carrier) - gauss(w, 400 nm, carrier/2) + gauss(w, 35 eV, carrier/4)", "w"),
        ("exp(-((w - carrier)/(0.1*carrier))^2) + band(w, 900 nm, 700 nm)", "w"),
        ("100 fs2*(w - carrier)^2/2 + chirp*(w - carrier)^3 + T*(w - carrier)", "w"),
    ],
)
def test_usual_formulas_are_accepted(formula, variables):
    assert refusal(formula, variables) == ""


@pytest.mark.parametrize(
    "formula",
    [
        "exp(-2*ln(2)*((w - carrier)/bandwidth)^2)",
        "exp(-(w - 1.55 eV)^2/(2*bandwidth^2))",
        "sech(1.76*(carrier - w)/(45 nm))",
        "gauss(w, carrier, bandwidth/(2*sqrt(2*ln(2))))",
    ],
)
def test_a_width_cannot_be_a_wavelength(formula):
    assert re.search(r'a width cannot be a wavelength.* Write "0\.087\d eV"', refusal(formula, "w"))


@pytest.mark.parametrize(
    ("written", "same"), [("3e-14 s", "30 fs"), ("1e18 W/m^2", "1e14 W cm⁻²"), ("2.3546 rad/fs", "800 nm")]
)
def test_other_spellings_of_a_quantity(written, same):
    assert Scope({}).resolve(written) == pytest.approx(Scope({}).resolve(same), rel=1e-4)


@pytest.mark.parametrize("written", ["2e15 s^-1", "2e15 s-1", "2000 cm ^ -1", "1 cm^-2"])
def test_a_power_does_not_take_the_number_of_a_unit(written):
    with pytest.raises(InputError):
        Scope({}).resolve(written)


CAMPAIGN = """
[parameters]
centre = "790 nm"
jitter = "12 nm"
I0 = "1e10 W/cm^2"

[system]
energies = [0, "790 nm"]
dipole = [[0, 1], [1, 0]]

[time]
duration = "40 fs"
step = "100 as"

[field]
waveform = "I0*sin(pi*t/(40 fs))^2*cos(centre*t)"

[target]
kind = "final"
state = 1
"""


@pytest.mark.parametrize(
    ("key", "sigma", "plain"),
    [("centre", "jitter", "12 nm"), ("centre", "jitter/2", "6 nm"), ("I0", "0.05*I0", "5e8 W/cm^2")],
)
def test_a_spread_is_the_same_through_a_parameter(key, sigma, plain, tmp_path):
    campaigns = [
        load(tmp_path, CAMPAIGN, **{f"ensemble__{key}": {"sigma": each, "count": 3}}) for each in (sigma, plain)
    ]
    first, second = (campaign.problem().evaluate().J for campaign in campaigns)
    assert first == pytest.approx(second, rel=1e-9)
    assert campaigns[0].warnings == []


def test_a_refusal_names_its_key_once_in_a_scan(tmp_path):
    with pytest.raises(InputError, match=r"field\.max_amplitude: an intensity stands for its peak field") as caught:
        load(tmp_path, CAMPAIGN, field__max_amplitude="2*I0", scan__centre=["790 nm", "800 nm"])
    assert len(caught.value.problems) == 1


def test_a_laser_cannot_be_offset_by_a_wavelength(tmp_path):
    text = CAMPAIGN.replace('waveform = "I0*sin(pi*t/(40 fs))^2*cos(centre*t)"', 'peak = "I0"')
    with pytest.raises(
        InputError, match=r'field\.spectrum: a wavelength stands for its frequency here. Write "802 nm"'
    ):
        load(tmp_path, text, field__spectrum="gauss(w, centre + jitter, 0.1 eV)")
