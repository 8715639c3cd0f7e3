"""What each model costs, by gas, wavelength and duration. docs/models.md quotes the table.

The times are those that `hgdist check` predicts on this machine, since many of these runs would take days. A second
table compares some of them with the time that the run takes, and `--runs` prints only that.
"""

import sys
import tempfile
import time
from typing import Any

import common

import hgdist
from hgdist.campaign.cost import Estimate, estimate
from hgdist.physics.description.pulse_facts import pulse_facts
from hgdist.reading.units import size_of

# These intensities, in 1e14 W/cm^2, ionise about a percent of each gas.
INTENSITIES = {"Xe": 0.6, "Kr": 1.0, "Ar": 1.5, "Ne": 3.5, "He": 5.0}
WAVELENGTHS = (515, 800, 1030, 1800)
NM_PER_FS = 299.79
TIME_UNITS = {"days": 86400, "h": 3600, "min": 60, "s": 1}
CELL = {"gas": {"length": "1 mm", "pressure": "50 mbar"}}
# Each of these is also run. It has the gas, the model, the wavelength, the duration in fs, and any further tables.
RUN_TOO = [
    ("Xe", "tdse", 515, 30, {}),
    ("Kr", "tdse", 800, 30, {}),
    ("Ne", "tdse", 800, 5.3, {}),
    ("He", "qrs", 1800, 30, {}),
    ("Ar", "tdse", 800, 5.3, CELL | {"target": {"kind": "photons", "band": ["30 eV", "40 eV"]}}),
    ("Ar", "qrs", 800, 30, CELL),
]


def campaign(atom: str, model: str, nm: int, fwhm: float, **tables: Any) -> hgdist.Campaign:
    pulse = {"wavelength": f"{nm} nm", "fwhm": f"{fwhm} fs", "intensity": f"{INTENSITIES[atom]}e14 W/cm^2"}
    field = {"waist": "50 um", "pulses": {"pump": pulse}}
    return hgdist.Campaign.from_dict({"system": {"atom": atom, "approximation": model}, "field": field, **tables})


def likely(*arguments: Any, **tables: Any) -> Estimate | None:
    """Return the estimate, or None for a problem that is beyond the limits on size."""
    try:
        return estimate(campaign(*arguments, **tables)._plan)
    except hgdist.InputError:
        return None


def as_time(found: Estimate | None) -> str:
    if found is None:
        return "too large"
    unit = next((unit for unit, size in TIME_UNITS.items() if found.seconds >= 1.5 * size), "s")
    return f"{float(f'{found.seconds / TIME_UNITS[unit]:.1g}'):g} {unit}"


def row(atom: str, nm: int) -> list[str]:
    problem = campaign(atom, "qrs", nm, 30).problem(check=False)
    facts = pulse_facts(problem, problem.first_pulse)
    cells = [atom, str(nm), f"{facts.cut_off / size_of('eV'):.0f}", f"{facts.keldysh:.1f}"]
    durations = (2 * nm / NM_PER_FS, 30)
    for tables in ({}, CELL):
        for model in ("tdse", "qrs"):
            cells.append("; ".join(as_time(likely(atom, model, nm, fwhm, **tables)) for fwhm in durations))
    return cells


def compared(atom: str, model: str, nm: int, fwhm: float, tables: dict[str, Any]) -> list[str]:
    made = campaign(atom, model, nm, fwhm, **tables)
    predicted = estimate(made._plan).seconds
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        hgdist.run(made, folder, workers=0, quiet=True)
        taken = time.perf_counter() - started
    return [f"{atom}, {model}, {nm} nm, {fwhm} fs", "cell" if tables else "atom", f"{predicted:.3g}", f"{taken:.3g}"]


def main() -> None:
    common.use_one_core()
    print(common.machine())
    header = ["Gas", "nm", "Cut-off, eV", "Keldysh", "One atom, TDSE", "One atom, qrs", "Cell, TDSE", "Cell, qrs"]
    if "--runs" not in sys.argv:
        common.print_table(header, [row(atom, nm) for atom in INTENSITIES for nm in WAVELENGTHS])
    common.print_table(["Case", "Of", "Predicted, s", "Taken, s"], [compared(*case) for case in RUN_TOO])


if __name__ == "__main__":
    main()
