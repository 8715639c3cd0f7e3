"""The optima of default runs: the thesis's problems without false light, and faint problems whose guess dies."""

import tempfile
import tomllib

import common
import numpy as np

import hgdist

THESIS = ("two-level", "three-level-weak", "three-level-strong", "eleven-level", "hcl-second", "hcl-third")
STARTS = 16
SCRATCH = tempfile.TemporaryDirectory()


def solved(tables: dict) -> hgdist.Results:
    return hgdist.run(hgdist.Campaign.from_dict(tables), tempfile.mkdtemp(dir=SCRATCH.name), quiet=True)


def checked(results: hgdist.Results, run: hgdist.RunResult) -> list[str]:
    found = results.stress(run)
    return [f"{run.J:.5g}", f"{results.verify(run).J:.5g}", f"{found['larger_model'] / found['target']:.3f}"]


def of_thesis(name: str) -> list[str]:
    tables = tomllib.loads((common.CAMPAIGNS / f"{name}.toml").read_text())
    del tables["field"]["zero_ends"], tables["field"]["guess"], tables["target"]["window"], tables["optimizer"]
    results = solved(tables | {"starts": {"count": STARTS}})
    return [name, *checked(results, next(run for run in results if not run.start)), *checked(results, results.best())]


def ladder(energies: list[float], to_ground: float) -> dict:
    dipole = np.eye(len(energies), k=1)
    dipole[0, -1] += to_ground
    return {"energies": energies, "dipole": (dipole + dipole.T).tolist()}


def well(potential: str, dipole: str = "x") -> dict:
    return {"potential": potential, "dipole": dipole, "x": {"min": -9, "max": 9, "points": 64}}


# Each has its system, duration, field's filter and target's kind and filter.
FAINT = {
    "third, 2 levels": (ladder([0, 3], 0), 120, "10*band(w, 0.8, 1.2)", "spectrum", "band(w, 2.9, 3.1)"),
    "fifth, 2 levels": (ladder([0, 5], 0), 120, "300*band(w, 0.8, 1.2)", "power", "band(w, 4.8, 5.2)"),
    "second, off resonance": (ladder([0, 1.5, 2], 1), 80, "band(w, 0.8, 1.2)", "spectrum", "band(w, 1.9, 2.1)"),
    "fourth, 5 levels": (ladder([0, 1.2, 1.9, 3.2, 4], 0.3), 100, "10*gauss(w, 1, 0.1)", "power", "band(w, 3.9, 4.1)"),
    "seventh, 8 levels": (
        ladder([0, 1.1, 1.95, 3.1, 4, 4.9, 6.1, 7], 1), 120, "20*band(w, 0.7, 1.3)", "spectrum", "band(w, 6.9, 7.1)"
    ),
    "weak line": (ladder([0, 1.05, 2, 3], 0.01), 100, "1e3*gauss(w, 1, 0.1)", "spectrum", "band(w, 2.9, 3.1)"),
    "with dephasing": (
        ladder([0, 1.3, 1.8, 3], 1) | {"dephasing_time": 40}, 80, "20*band(w, 0.7, 1.3)", "power", "band(w, 2.8, 3.2)"
    ),
    "quartic well": (well("x^2/2 + 0.02*x^4"), 100, "1e3*band(w, 0.8, 1.4)", "spectrum", "100*band(w, 3.3, 3.9)"),
    "curved dipole": (well("x^2/2", "x + 0.01*x^2"), 80, "100*band(w, 0.5, 0.9)", "power", "band(w, 1.3, 1.7)"),
    "double well": (well("0.05*(x^2 - 6)^2"), 100, "30*band(w, 0.3, 0.7)", "spectrum", "band(w, 1.3, 1.6)"),
}  # fmt: skip


def faint(name: str) -> list[str]:
    system, duration, cheap, kind, band = FAINT[name]
    tables = {"system": system, "time": {"duration": duration}, "field": {"filter": cheap}}
    results = solved(tables | {"target": {"kind": kind, "filter": band}, "starts": {"count": 8}})
    first, best = next(run for run in results if not run.start), results.best()
    return [name, f"{first.history[0]:.2g}", f"{first.J:.4g}", first.doubts, f"{best.J:.4g}", best.doubts]


def main() -> None:
    checks = ["Semi-global", "Larger model"]
    common.print_table(["Problem", "One start", *checks, f"{STARTS} starts", *checks], list(map(of_thesis, THESIS)))
    common.print_table(["Problem", "Guess", "One start", "Doubts", "8 starts", "Doubts"], list(map(faint, FAINT)))


if __name__ == "__main__":
    main()
