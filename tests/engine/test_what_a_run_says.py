"""A run tells its user what it has gained, and what is doubtful."""

import re

import pytest
from support import command, write

import hgdist

BURST = """
[system]
atom = "Ar"
approximation = "qrs"

[field.pulses.pump]
wavelength = "800 nm"
fwhm = "3.8 fs"
intensity = "2e14 W/cm^2"
cep = { start = "30 deg" }

[target]
kind = "burst"
band = ["48 eV", "66 eV"]
"""


@pytest.mark.parametrize(("fwhm", "is_train"), [("3.5 fs", False), ("12 fs", True)])
def test_python_prints_a_warning_for_a_train_of_bursts(fwhm, is_train, tmp_path, capsys):
    path = write(tmp_path, BURST.replace("3.8 fs", fwhm))
    results = hgdist.run(path, tmp_path / "out", workers=0)
    assert (results.table["satellite"].item() > 0.1) == is_train
    assert ("warning: satellite" in capsys.readouterr().err) == is_train


@pytest.mark.parametrize(
    ("target", "compared"),
    [
        ('kind = "burst"', "score for a bright and isolated burst"),
        ('kind = "photons"', "light in the band"),
        ('kind = "photons"\nflat = true', "score for even light across the band"),
    ],
)
def test_the_summary_gives_the_gain_and_says_of_what(target, compared, tmp_path):
    path = write(tmp_path, BURST.replace('kind = "burst"', target))
    results = hgdist.run(path, tmp_path / "out", workers=0, quiet=True)
    printed = re.search(rf"{compared} is (\S+) times that of the starting", command("summary", tmp_path / "out").stdout)
    assert float(printed[1]) == pytest.approx(results.table["gain"].item(), rel=0.01)
