"""The keys of a data sheet compute with quantities as they are written."""

import pytest
from scipy import constants

from hgdist.errors import InputError
from hgdist.reading import display, quantities
from hgdist.reading.formulas import Scope
from hgdist.reading.quantities import Quantities
from hgdist.text import brief, significant

PARAMETERS = {"I0": "2e14 W/cm^2", "lam": "800 nm", "half": "lam/2", "tau": "10 fs"}


def resolve(given):
    return Quantities(Scope(PARAMETERS)).resolve(given)


@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        ("0.5*I0", "1e14 W/cm^2"),
        ("I0 + 0.1 PW/cm^2", "3e14 W/cm^2"),
        ("lam/2", "400 nm"),
        ("half + 0.1 um", "500 nm"),
        ("1 mJ/(10 fs*(1 mm)^2)", "1e13 W/cm^2"),
        ("2 J/cm^2/tau", "2e14 W/cm^2"),
        ("250 µJ", "0.25 mJ"),
        ("50 fs^2", "50 fs2"),
        ("-50 fs²", "-50 fs2"),
        ("(10 fs)^2", "100 fs2"),
        ("tau^3", "1000 fs3"),
        ("sqrt(100 fs2)", "10 fs"),
        ("3×10^13 W/cm^2", "3e13 W/cm^2"),
        ("3*10**13 W/cm^2", "3e13 W/cm^2"),
        ("3·10¹³ W/cm²", "3e13 W/cm^2"),
        ("1.5 x 10^-3 J", "1.5 mJ"),
    ],
)
def test_a_formula_is_the_quantity_that_it_reads_as(formula, plain):
    assert resolve(formula).value == pytest.approx(resolve(plain).value, rel=1e-12)
    assert resolve(formula).dimension == resolve(plain).dimension


def test_the_values_are_in_atomic_units():
    hartree, time, bohr = (constants.value(name) for name in ("Hartree energy", "atomic unit of time", "Bohr radius"))
    assert resolve("1 mJ") == (pytest.approx(1e-3 / hartree), quantities.PULSE_ENERGY)
    assert resolve("1 W/cm^2") == (pytest.approx(1e4 * time * bohr**2 / hartree), quantities.INTENSITY)


def test_a_power_of_ten_is_one_number_for_a_waveform_too():
    assert Scope({}).resolve("3×10^13 W/cm^2") == Scope({}).resolve("3e13 W/cm^2")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("lam + tau", "a length is combined with a time"),
        ("tau + 3", "a time is combined with a plain number"),
        ("sin(tau)", "the argument of sin is a time"),
        ("2^3 fs", "an exponent in '2.3 fs' has the unit fs"),
        ("lamb", 'Did you mean "lam"'),
        ("1 MJ", "letter case may matter"),
        (float("inf"), "must be finite"),
    ],
)
def test_a_formula_that_makes_no_sense_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        resolve(formula)


def test_values_are_shown_with_sensible_digits():
    assert [significant(each) for each in (1.5e14, 12345.6, 0.012345, 9.996e-5, 0)] == [
        "1.5e14",
        "12300",
        "0.0123",
        "1e-4",
        "0",
    ]
    assert brief("150000000000000 W/cm^2") == "1.5e14 W/cm^2"
    assert display.time(resolve("0.1234 fs").value) == "123 as"
    assert display.pulse_energy(resolve("0.25 mJ").value) == "250 uJ"
    assert (
        display.typeset("1.5e14 W/cm^2, 2e-9, 60 um, 30 deg, run 1e5f")
        == "1.5×10¹⁴ W/cm², 2×10⁻⁹, 60 µm, 30°, run 1e5f"
    )
