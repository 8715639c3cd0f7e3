import io
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import GRID, SMALL, load

from hgdist import InputError, limits
from hgdist.reading.tables.pulses import read_pulse
from hgdist.reading.tables.source import TableFile, read_table
from hgdist.reading.tables.text import parse_table


def read_field(path):
    return read_pulse(TableFile(read_table(path), {"file": path.name}), 4 * np.pi)


VALUES = [[0, 1.5], [0.25, -2e-3]]


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5\n0.25,-2e-3",
        "w,amplitude\n0, 1.5\n0.25, -0.002\n\n",
        "w;amplitude\n0;1,5\n0,25;-0,002",
        "0\t1.5\n0.25\t-2E-3",
        "0\t1,5\n0,25\t-0,002",
        "  0    1.5\n  0.25  -2d-3",
        "0 1,5\n0,25 -0,002",
        "# note, one\n0,1.5 # first\n% more\n0.25,−0.002",
        "Run 2 of 2024, final\n\nw,amplitude\n0,1.5\n,\n0.25,-0.002,",
        '"w","amplitude"\n"0","1,5"\n"0,25","-0,002"',
        "sep=;\n0;1.5\n0.25;-0.002",
        ",0,1.5\n,0.25,-0.002",
        "0|1.5\n0.25|-0.002",
        "0\t\t1.5\n0.25\t-0.002",
    ],
)
def test_ordinary_tables(text):
    assert parse_table(text).values.tolist() == VALUES


@pytest.mark.parametrize(
    "text", ["1, 1+2j\n1-2j, 0", "1;1 + 2i\n1 - 2i;0", "(1+0j) (1+2j)\n(1-2j) (0+0j)", "1\t1 + 2i\n1 - 2i\t0"]
)
def test_complex_tables(text):
    assert parse_table(text).values.tolist() == [[1, 1 + 2j], [1 - 2j, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1.5x\n1,2", "line 1, column 2: '1.5x'"),
        ("0,1\n1,nan", "line 2, column 2"),
        ("0,1\n1,-inf", "not a finite"),
        ("0,1\n1,#N/A", "'#N/A'"),
        ("0,1\n1,2,3", "line 2 has 3 numbers, and line 1 has 2"),
        ("0,,1\n1,2,3", "empty"),
        ("0;1.234,5\n1;2", "not a finite"),
        ("0;1,234\n1;2.5", "grouping thousands"),
        ("0\t1,234\n1\t2", "group thousands"),
        ("nothing here", "no row of numbers"),
        ("0,1\n1,2\nTotal,3", "line 3"),
        ("w,amplitude\n#DIV/0!,1\n1,2", "line 2: '#DIV/0!' is a spreadsheet's error"),
        ("0;1\n#WERT!;2", "line 2: '#WERT!'"),
        ("0\t1\n#####\t2", "line 2"),
        ("0,(1.5)\n1,2", "line 1, column 2"),
        ("(1,2) (3,4)\n(5,6) (7,8)", "no row of numbers"),
        ("0.8 1.5 eV\n0.9 1.4 meV", "column 3: 'm?eV'"),
        ("0\t\t1\n1\t2\t3", "line"),
    ],
)
def test_doubtful_tables_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "# é\r\nw,amplitude\r\n0.25,-0.002\r\n0,1.5\r\n",
        "Amplitude;Omega\r1,5;0\r-0,002;0,25",
        ",w,amplitude\n0,0,1.5\n1,0.25,-0.002",
        "#NOTE!\n#####\nname,amplitude,w,Remarks\nfirst,1.5,0,checked\nsecond,-0.002,0.25,twice over",
    ],
)
def test_field_files(text, encoding, tmp_path):
    (tmp_path / "f.csv").write_bytes(text.encode(encoding))
    field = read_field(tmp_path / "f.csv")
    assert np.transpose([field["w"], field["amplitude"]]).tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,field\n0,1\n1,2", "at least 3"),
        ("w (furlongs),amplitude\n0,1\n1,2", "'furlongs'"),
        ("w,amplitude (V/m)\n0,1\n1,2", "V/m is a unit of field"),
        ("0,1\n0.1,2\n0.2,1", "whether it is a pulse in time or a spectrum"),
        ("0,1\n0,2", "twice"),
        ("-1,1", "frequency -1"),
        ("0,5,1,5", "4 columns"),
    ],
)
def test_bad_field_files(text, message, tmp_path):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_field(tmp_path / "f.csv")


@given(
    st.integers(2, 4).flatmap(
        lambda n: st.lists(st.lists(st.floats(-1e20, 1e20), min_size=n, max_size=n), min_size=1, max_size=5)
    ),
    st.sampled_from(
        [(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", "."), (" ", ",")]
    ),
    st.sampled_from(["", "A title\n", "# 1, 2; 3\n\n"]),
)
def test_a_written_table_reads_back(rows, marks, title):
    text = title + "\n".join(marks[0].join(f"{value:.17e}".replace(".", marks[1]) for value in row) for row in rows)
    assert parse_table(text).values.tolist() == rows


@given(st.text(alphabet='0123.,;\t \n\n-+eij"#x(|', max_size=40))
def test_any_text_gives_finite_numbers_or_a_message(text):
    try:
        assert np.isfinite(parse_table(text).values).all()
    except InputError as error:
        assert str(error).endswith(".")


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_npy_files_cannot_run_code_or_claim_memory(tmp_path):
    np.save(tmp_path / "object.npy", np.array([Bomb()]), allow_pickle=True)
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(Bomb()))
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    (tmp_path / "huge.npy").write_bytes(header.getvalue())
    for name, message in (("object", "pickles are never loaded"), ("pickle", "not a valid"), ("huge", "not a valid")):
        with pytest.raises(InputError, match=message):
            read_table(tmp_path / f"{name}.npy")


def test_files_that_are_too_large_or_no_files(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    (tmp_path / "folder.csv").mkdir()
    for name, message in (
        ("large", "the limit is 64 MiB"),
        ("folder", "not an ordinary file"),
        ("none", "cannot be read"),
    ):
        with pytest.raises(InputError, match=message):
            read_table(tmp_path / f"{name}.csv")


def test_matrices_from_files_with_awkward_paths(tmp_path):
    (tmp_path / "mes données").mkdir()
    (tmp_path / "mes données" / "µ é.CSV").write_text("0;1;1\n1;0;1\n1;1;0")
    np.save(tmp_path / "h.npy", np.asfortranarray(np.diag([1, 1.9, 3])))
    text = SMALL.replace("energies = [1, 1.9, 3]", 'hamiltonian = "h.npy"')
    from_files = load(tmp_path, text, system__dipole="mes données\\µ é.CSV")
    assert from_files.problem().evaluate().J == load(tmp_path, SMALL).problem().evaluate().J


@pytest.mark.parametrize(
    ("header", "source"),
    [
        ("R (Angstrom)  E (eV)", "pes.dat"),
        ("R/Å  E/eV", "pes.dat"),
        ("r_angstrom energy_eV", "pes.dat"),
        ("r [Ang], V [eV]", "pes.dat"),
        ("Bond length (Angstrom)   Total energy (eV)", "pes.dat"),
        ("x (Angstrom) V (eV)\nB3LYP/6-31G scan", "pes.dat"),
        ("x in Angstrom, V in eV", "pes.dat"),
        ("Angstrom eV", "pes.dat"),
        ("Energies in eV\nR/Å E", "pes.dat"),
        ("R E\n[Å] [eV]", "pes.dat"),
        ("", {"file": "pes.dat", "x_unit": "angstrom", "unit": "eV"}),
    ],
)
def test_a_tabulated_potential(header, source, tmp_path):
    x = np.linspace(7, -7, 800)
    np.savetxt(
        tmp_path / "pes.dat",
        np.c_[x * 0.529177210544, (x**2 / 2 + 0.02 * x**4) * 27.211386246],
        header=header,
        encoding="utf-8",
    )
    np.savetxt(tmp_path / "dipole.txt", np.c_[x, x])
    force = {"target__observable": "acceleration"}
    tabulated = load(tmp_path, GRID, system__potential=source, system__dipole="dipole.txt", **force)
    assert (
        pytest.approx(load(tmp_path, GRID, **force).problem().evaluate().J, rel=1e-6)
        == tabulated.problem().evaluate().J
    )
    with pytest.raises(InputError, match="covers x from -7 to 7 bohr, and the grid goes beyond it"):
        load(tmp_path, GRID, system__potential=source, system__x__min=-7.1)


def test_a_table_in_an_unknown_unit_is_not_taken_for_atomic_units(tmp_path):
    (tmp_path / "pes.dat").write_text("R (bohr) E (erg)\n-9 9\n-1 1\n1 1\n9 9")
    with pytest.raises(InputError, match="'erg' in 'E .erg.' may be a unit"):
        load(tmp_path, GRID, system__potential="pes.dat")


@pytest.mark.parametrize(
    "header", ["Converted from eV\nR E", "Energies in kcal/mol, or in eV\nR E", "Frequencies in cm-1\nR E"]
)
def test_a_unit_that_fits_no_column_is_not_ignored(header, tmp_path):
    np.savetxt(tmp_path / "pes.dat", np.c_[range(-9, 9), range(18)], header=header, encoding="utf-8")
    with pytest.raises(InputError, match="unclear for which column"):
        load(tmp_path, GRID, system__potential="pes.dat")


def test_a_title_is_no_unit(tmp_path):
    header = "A scan of D2 as used at 800 nm, in hartree"
    np.savetxt(tmp_path / "pes.dat", np.c_[range(-9, 9), range(-9, 9)], header=header)
    system = load(tmp_path, GRID, system__potential="pes.dat").problem().system
    assert system.potential == pytest.approx(system.axes["x"])


@pytest.mark.parametrize("cell", ["NaN", "inf", "n/a", "about 0"])
@pytest.mark.parametrize(("rows", "rest"), [(2, ""), (20, ",1.5")])
def test_a_damaged_first_row_is_no_title(cell, rows, rest, tmp_path):
    (tmp_path / "t.csv").write_text(f"x{rest and ',y'}\n{cell}{rest}\n" + "".join(f"{k}{rest}\n" for k in range(rows)))
    with pytest.raises(InputError, match="line 2"):
        read_table(tmp_path / "t.csv")
