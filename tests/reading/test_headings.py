"""Units as people write them are read right, or refused."""

import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants
from support import DATA

from hgdist import InputError
from hgdist.reading.tables.curves import read_curve
from hgdist.reading.tables.headings import unit_in_heading
from hgdist.reading.tables.matrices import read_list, read_matrix
from hgdist.reading.tables.pulses import read_pulse
from hgdist.reading.tables.source import TableFile, read_table
from hgdist.reading.tables.text import parse_table
from hgdist.reading.units import DIPOLE, ENERGY, LENGTH

EV, ANGSTROM, FS, VOLT_PER_METRE = 1 / 27.211386246, 1 / 0.52917721054, 41.341373335, 1 / 5.14220675e11
WAVENUMBER, KJ = 1 / 219474.63136, 1 / 2625.4996395
LENGTHS = {
    "Å": ANGSTROM,
    "A": ANGSTROM,
    "angs": ANGSTROM,
    "Angstroms": ANGSTROM,
    "bohr": 1,
    "a.u.": 1,
    "pm": ANGSTROM / 100,
    "nm": 10 * ANGSTROM,
}
ENERGIES = {
    **dict.fromkeys(("eV", "EV", "electron volts"), EV),
    **dict.fromkeys(("kJ/mol", "kJmol", "kJ mol-1", "kJ mol⁻¹", "kJ_per_mol"), KJ),
    **dict.fromkeys(("cm-1", "cm^-1", "1/cm", "cm$^{-1}$", "wavenumbers", "cm⁻¹"), WAVENUMBER),
    **dict.fromkeys(("Hartrees", "Ha", "E_h", "au", "atomic units"), 1),
    "Ry": 0.5,
    "meV": EV / 1000,
    "mEh": 1e-3,
    "kcal_mol": 4.184 * KJ,
    "THz": 1e12 * constants.h / constants.e * EV,
}
TIMES = {"fs": FS, "ps": 1000 * FS, "as": FS / 1000, "s": 1e15 * FS, "a.u.": 1, "femtoseconds": FS}
FIELDS = {
    "V/m": VOLT_PER_METRE,
    "V m-1": VOLT_PER_METRE,
    "MV/cm": 1e8 * VOLT_PER_METRE,
    "V/Å": 1e10 * VOLT_PER_METRE,
    "au": 1,
}
STYLES = ["{} ({})", "{}({})", "{} [{}]", "{}/{}", "{} / {}", "{}_{}", "{} in {}", "{} {}"]


def table(text, **options):
    return TableFile(parse_table(text), {"file": "f", **options})


@pytest.mark.parametrize("style", STYLES)
def test_known_units_in_a_heading(style):
    for name, kind, sizes in (("R", LENGTH, LENGTHS), ("E", ENERGY, ENERGIES), ("Total energy", ENERGY, ENERGIES)):
        for unit, size in sizes.items():
            assert unit_in_heading(style.format(name, unit), kind).size == pytest.approx(size, rel=1e-8), unit


@pytest.mark.parametrize(
    "heading",
    [
        "E (erg)",
        "E_furlong",
        "E / foo",
        "E in zorks",
        "E MeV",
        "E (kcal/Å)",
        "E*1000",
        "E(1.0) (0.c) bohr_eV",
        "E (x10^3 eV)",
        "E hartrea",
        "E_kcal_A",
        "E (milli hartre)",
        "E [eV^-1]",
    ],
)
def test_what_may_be_a_unit_is_refused(heading):
    with pytest.raises(InputError, match="unit"):
        read_list(table(f"{heading},note\n1,a b\n2,c d"), ENERGY)


@pytest.mark.parametrize(
    "heading",
    ["V(x)", "CCSD(T)", "E_total", "E_MP2", "B3LYP/6-31G", "E_1", "potential energy", "E (ground state)", "E_A"],
)
def test_a_label_is_no_unit(heading):
    assert unit_in_heading(heading, ENERGY) is None


@st.composite
def written(draw, axis_names, axis_units, value_names, value_units):
    """A function that writes two columns, which are given in atomic units."""
    (x_unit, x_size), (unit, size) = (draw(st.sampled_from(sorted(each.items()))) for each in (axis_units, value_units))
    style, separator = draw(st.sampled_from(STYLES)), draw(st.sampled_from([",", ", ", ";", "\t", "  ", " ", " | "]))
    headings = [
        style.format(draw(st.sampled_from(axis_names)), x_unit),
        style.format(draw(st.sampled_from(value_names)), unit),
    ]
    swap, seed = draw(st.sampled_from([1, 1, -1])), draw(st.integers(0, 3))
    layout = draw(
        st.sampled_from(
            [
                "{0}{s}{1}",
                "# {0}{s}{1}",
                "A title, 2024\n\n{0}{s}{1}",
                "# {0}, {1}",
                "# {0}\n# {1}",
                "# 1: {0}\n# 2: {1}",
            ]
        )
    )
    mark = draw(st.sampled_from(".,")) if separator == ";" else "."

    def write(x, values):
        rows = np.c_[x / x_size, values / size][
            np.random.default_rng(seed).permutation(len(x)) if seed else slice(None)
        ]
        order = 1 if "\n# " in layout else swap
        lines = (separator.join(f"{value:.15e}".replace(".", mark) for value in row[::order]) for row in rows)
        return "\n".join([layout.format(*headings[::order], s=separator), *lines])

    return write, style != "{} {}" and separator != " "


def right_or_refused(read, expected, must_be_read):
    try:
        found = read()
    except InputError:
        assert not must_be_read
    else:
        for name, values in expected.items():
            assert found[name] == pytest.approx(values, rel=1e-7, abs=1e-14)


X = np.linspace(1, 4, 7)


@settings(max_examples=500)
@given(written(["R", "r", "Bond length", "x"], LENGTHS, ["E", "V", "Energy", "V(r)"], ENERGIES))
def test_a_curve_is_never_wrong(way):
    right_or_refused(lambda: read_curve(table(way[0](X, X**2)), ENERGY), {"x": X, "values": X**2}, way[1])


@settings(max_examples=500)
@given(written(["t", "Time", "delay"], TIMES, ["E", "field", "Electric field", "E(t)"], FIELDS))
def test_a_pulse_is_never_wrong(way):
    right_or_refused(lambda: read_pulse(table(way[0](X, np.sin(X))), 5), {"t": X, "field": np.sin(X)}, way[1])


@settings(max_examples=500)
@given(
    written(
        ["w", "omega", "Frequency", "Photon energy"], ENERGIES, ["amplitude"], {"au": 1, "V/m*fs": VOLT_PER_METRE * FS}
    )
)
def test_amplitudes_are_never_wrong(way):
    right_or_refused(lambda: read_pulse(table(way[0](X, np.sin(X))), 5), {"w": X, "amplitude": np.sin(X)}, way[1])


REAL = np.array([[1, 0.1, 0], [0.1, 2, 0.25], [0, 0.25, 3]])
COMPLEX = REAL + 1j * np.array([[0, 0.5, 0], [-0.5, 0, 0], [0, 0, 0]])
WRITERS = {
    "print": lambda path, m: path.write_text(str(m)),
    "repr": lambda path, m: path.write_text(f"H = {m!r}\n"),
    "wrapped": lambda path, m: path.write_text(np.array2string(m, max_line_width=14)),
    "list": lambda path, m: path.write_text(str(m.tolist())),
    "savetxt": np.savetxt,
    "pandas": lambda path, m: pandas.DataFrame(m).to_csv(path),
    "pandas without its index": lambda path, m: pandas.DataFrame(m).to_csv(path, index=False),
    "pandas without its header": lambda path, m: pandas.DataFrame(m).to_csv(path, header=False),
    "pandas with names": lambda path, m: pandas.DataFrame(m, list("gef"), list("gef")).to_csv(path),
    "pandas, printed": lambda path, m: path.write_text(str(pandas.DataFrame(m))),
    "sparse, printed": lambda path, m: path.write_text(str(scipy.sparse.csr_array(m))),
    "npz": lambda path, m: (np.savez(path.with_suffix(".npz"), H=m, n=3), path.with_suffix(".npz").rename(path)),
    "sparse npz": lambda path, m: (
        scipy.sparse.save_npz(f"{path}.npz", scipy.sparse.csr_array(m)),
        path.with_suffix(".out.npz").rename(path),
    ),
    "mat": lambda path, m: scipy.io.savemat(path, {"H": m, "note": "text"}),
    "sparse mat": lambda path, m: scipy.io.savemat(path, {"H": scipy.sparse.csc_array(m)}),
    "Matrix Market": lambda path, m: (
        scipy.io.mmwrite(f"{path}.mtx", scipy.sparse.coo_array(m)),
        path.with_suffix(".out.mtx").rename(path),
    ),
    "one triangle, from 1": lambda path, m: np.savetxt(
        path, [(i + 1, j + 1, m[i, j].real, m[i, j].imag) for i, j in np.argwhere(np.triu(m))]
    ),
}


@pytest.mark.parametrize("matrix", [REAL, COMPLEX], ids=["real", "complex"])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_matrix_reads_back(writer, matrix, tmp_path):
    WRITERS[writer](tmp_path / "h.out", matrix)
    assert read_matrix(TableFile(read_table(tmp_path / "h.out"), {}), ENERGY, 3) == pytest.approx(matrix)


@pytest.mark.parametrize(
    "text",
    [
        "H =\n\n   1.0e+03 *\n\n    0.0010    0.0001         0\n"
        "    0.0001    0.0020    0.00025\n    0   0.00025   0.0030\n",
        "H = [1 0.1 0; 0.1 2 0.25; 0 0.25 3];",
        "{{1, 1.*^-1, 0}, {0.1, 2, 0.25}, {0, 0.25, 3}}",
        " 1.0D0 0.1D0 0.0D0 0.1D0 2.0D0 0.25D0 0.0D0 0.25D0 3.0D0",
        "Quantum object: dims=[[3], [3]], shape=(3, 3), type='oper', isherm=True\nQobj data =\n" + str(REAL),
        "1.0 + 0.0i  0.1 + 0.0i  0.0 + 0.0i\n0.1 + 0.0i  2.0 + 0.0i  0.25 - 0.0i\n"
        "0.0 + 0.0i  0.25 + 0.0i  3.0 + 0.0i\nEND",
    ],
)
def test_matrices_from_other_languages(text):
    assert read_matrix(table(text), ENERGY, 3) == pytest.approx(REAL)


def test_indices_that_may_count_from_0_or_1():
    text = "row,col,mu (D)\n1,2,0.5"
    with pytest.raises(InputError, match="first = 1"):
        read_matrix(table(text), DIPOLE, 3)
    assert np.argwhere(read_matrix(table(text, first=0), DIPOLE, 3)).tolist() == [[1, 2], [2, 1]]
    assert read_matrix(table(text, first=1), DIPOLE, 3)[1, 0] == pytest.approx(0.5 * 0.393430, rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "n,E (eV)\n0,0\n1,1.5\n2,3.1",
        ",E_eV\n0,0\n1,1.5\n2,3.1",
        "state E/eV\n1s 0\n2p 1.5\n3d 3.1",
        "0 eV\n1.5 eV\n3.1 eV",
        "# units: eV\n0, 1.5, 3.1",
        "# levels in eV\n[0.  1.5 3.1]",
        "Energy\neV\n0\n1.5\n3.1",
    ],
)
def test_lists_of_energies(text):
    assert read_list(table(text), ENERGY) == pytest.approx(np.array([0, 1.5, 3.1]) * EV, rel=1e-8)


def test_the_numbers_that_pandas_gives_columns_are_no_point():
    text = pandas.DataFrame(np.c_[X + 2, X]).to_csv(index=False)
    assert read_curve(table(text), ENERGY)["values"].tolist() == X.tolist()
    assert read_curve(table("0,1\n1,2\n2,5\n3,9\n4,9"), ENERGY)["values"][0] == 1


def test_arrays_by_name(tmp_path):
    np.savez(tmp_path / "two.npz", H=REAL, mu=2 * REAL)
    with pytest.raises(InputError, match="holds the arrays 'H', 'mu'. Pick one"):
        read_table(tmp_path / "two.npz")
    assert read_table(tmp_path / "two.npz", {"name": "mu"}).values.tolist() == (2 * REAL).tolist()
    scipy.io.savemat(tmp_path / "curve.mat", {"V_eV": X**2, "r_bohr": X})
    assert read_curve(TableFile(read_table(tmp_path / "curve.mat"), {}), ENERGY)["values"] == pytest.approx(X**2 * EV)


def test_swapped_columns_with_no_heading_are_asked_about():
    text = "\n".join(f"{(x - 2) ** 2} {x}" for x in X)
    with pytest.raises(InputError, match="x_column = 2"):
        read_curve(table(text), ENERGY)
    assert read_curve(table(text, x_column=2), ENERGY)["x"] == pytest.approx(X)


def test_tiny_times_do_not_lie_on_the_frequencies():
    with pytest.raises(InputError, match="in time or a spectrum"):
        read_pulse(table("\n".join(f"{x * 1e-15} {x}" for x in X)), 5)


@pytest.mark.parametrize("entry", ["n/a", "about 0", "#DIV/0!", "-"])
def test_a_spoilt_first_entry_is_no_title(entry):
    with pytest.raises(InputError, match="line 2"):
        read_list(table(f"Energy (eV)\n{entry}\n1.5\n3.1"), ENERGY)


@pytest.mark.parametrize(
    "text", ["```csv\nE (eV)\n0\n1.5\n```", "E (eV)\n０\n１．５", "# E in eV by Zoë\n0\n1.5", "n;E/eV\n0;0.0e0\n1;1,5"]
)
def test_pasted_lists(text):
    assert read_list(table(text), ENERGY) == pytest.approx([0, 1.5 * EV])


def test_a_file_that_crashes_scipy_is_refused():
    with pytest.raises(InputError, match="not a valid .mat file"):
        read_table(DATA / "inputs" / "damaged.mat")


@pytest.mark.parametrize("text", ['x (Å) a b\n+q 0\n.",0.003\n', "R V z\n (0.0,-0.1) (a\n1 b c d"])
def test_ragged_remarks_end_in_a_refusal(text):
    with pytest.raises(InputError):
        read_curve(table(text), ENERGY)
