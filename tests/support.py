"""What the tests share: small problems and campaigns, and running the command as a user does."""

import io
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest

import hgdist
from hgdist import cli
from hgdist.physics.fields.interface import squeezed
from hgdist.store.folder import Folder

ROOT = Path(__file__).parent.parent
CAMPAIGNS = ROOT / "campaigns"
DATA = ROOT / "tests" / "data"
BIN = Path(sys.executable).parent
HGDIST = [str(BIN / "hgdist")]
MPIRUN = shutil.which("mpirun", path=BIN)
needs_mpi = pytest.mark.skipif(MPIRUN is None, reason="no mpirun: install the extra `mpich`")

SMALL = """
[parameters]
alpha = 0.1

[system]
energies = [1, 1.9, 3]
dipole = [[0, 1, 1], [1, 0, 1], [1, 1, 0]]

[time]
duration = 30
step = 0.1

[field]
filter = "gauss(w, 1, 0.2)/alpha"
guess = "gauss(w, 1, 0.2)"

[target]
kind = "spectrum"
filter = "gauss(w, 2, 0.2)"

[optimizer]
max_iterations = 12
"""
# These overrides give the functional of Schaefer's thesis.
THESIS = {"field__zero_ends": False, "target__window": 1}
SCANNED = SMALL + "\n[scan]\nalpha = [0.1, 1]\n\n[starts]\ncount = 2\n"
# Runs of a few tenths of a second each, which a signal can land in.
LONGER = (
    SMALL.replace("max_iterations = 12", "max_iterations = 120\ntolerance = 0\nmethod = 'gradient'")
    + "\n[starts]\ncount = 8\n"
)
GRID = """
[system]
potential = "x**2/2 + 0.02*x**4"
dipole = "x"
x = { min = -7, max = 7, points = 32 }

[time]
duration = 20
step = 0.05

[field]
filter = "5*band(w, 0, 1.4)"
guess = "band(w, 0, 1.4)"

[target]
kind = "spectrum"
filter = "100*band(w, 3, 3.8)"

[optimizer]
max_iterations = 8
"""

LADDER = """
[system]
energies = [0, 1.05, 2, 3]
dipole = [[0, 1, 0, 0.5], [1, 0, 1, 0], [0, 1, 0, 1], [0.5, 0, 1, 0]]

[time]
duration = 60

[target]
kind = "power"
filter = "gauss(w, 3, 0.1)"
window = "sin(pi*t/60)^2"

[optimizer]
max_iterations = 6
"""
WAVEFORM = (
    LADDER
    + """
[field]
vector_potential = "sin(pi*t/60)^2*(A*sin(t) + 0.02*sin(2*t + p))"

[controls]
A = { start = "1e14 W/cm^2", min = 0, max = "8e14 W/cm^2" }
p = 0.3
"""
)
SHAPED = (
    LADDER
    + """
[field]
spectrum = "gauss(w, 1, 0.2)"
peak = 0.1
shaper = { from = 0.6, to = 1.4, pixels = 5, mode = "amplitude-phase" }
"""
)


def write(folder, text, name="campaign.toml"):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return path


def load(folder, text, **overrides):
    return hgdist.load_campaign(
        write(folder, text), {key.replace("__", "."): value for key, value in overrides.items()}
    )


def run(folder, text, output="out", **overrides):
    return hgdist.run(load(folder, text, **overrides), folder / output, workers=0, quiet=True)


def _in_this_process(arguments, cwd):
    """As `subprocess.run` would report it, without the second that a new interpreter takes."""
    streams = [io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True) for _ in range(2)]
    with (
        chdir(cwd or "."),
        redirect_stdout(streams[0]),
        redirect_stderr(streams[1]),
        mock.patch.object(sys, "argv", arguments),
        mock.patch.dict(os.environ),
        warnings.catch_warnings(record=True) as caught,
        pytest.raises(SystemExit) as ended,
    ):
        cli.main()
    out, errors = (stream.buffer.getvalue().decode() for stream in streams)
    return subprocess.CompletedProcess(arguments, ended.value.code, out, errors + "".join(map(str, caught)))


def command(*arguments, status=0, launcher=(), cwd=None, may_trace=False, **options):
    """What needs a cluster, a launcher or options of `subprocess.run` gets a process of its own."""
    words = [*HGDIST, *map(str, arguments)]
    if launcher or options or ("run" in arguments[:2] and "--workers 0" not in " ".join(words)):
        done = subprocess.run([*launcher, *words], capture_output=True, text=True, timeout=300, cwd=cwd, **options)
    else:
        done = _in_this_process(words, cwd)
    assert may_trace or "Traceback" not in done.stderr + done.stdout, done.stderr
    assert done.returncode in (status if isinstance(status, tuple) else [status]), done.stderr + done.stdout
    return done


def default_case(name):
    """Return the text of a campaign that leaves to hgdist what it could get wrong."""
    return (DATA / "defaults" / f"{name}.toml").read_text()


def evaluated(*arguments):
    return json.loads(command("evaluate", *arguments, "--json").stdout)


def fingerprint(path):
    """All that must not depend on workers or interruptions, to the last bit."""
    folder = Folder(path)
    records = {entry.id: folder.read(entry.id) for entry in folder.manifest.entries}
    return {
        identifier: (record["result"] | {"seconds": 0}, record["field"].tobytes(), record["history"].tobytes())
        for identifier, record in records.items()
    }


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.Error:
        return True


class Job:
    """The command in the background. Its processes are known by a mark in their environment."""

    def __init__(self, arguments, launcher, program=HGDIST, quiet=False):
        self.mark = os.urandom(8).hex()
        self.process = subprocess.Popen(
            [*launcher, *program, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL if quiet else subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            env=os.environ | {"HGDIST_TEST_JOB": self.mark},
        )

    def processes(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("HGDIST_TEST_JOB") == self.mark:
                    found.append(process)
        return found

    def workers(self):
        found = []
        for process in self.processes():
            with suppress(psutil.Error):
                if "--multiprocessing-fork" in process.cmdline():
                    found.append(process)
        return found

    def kill(self):
        killed = []
        while processes := self.processes():
            killed += processes
            for process in processes:
                with suppress(psutil.Error):
                    process.send_signal(signal.SIGKILL)
        self.process.wait()
        # A dying process loses its environment, and so its mark, a moment before it has ended.
        wait_for(lambda: all(map(has_ended, killed)))

    def finish(self, status):
        output = self.process.communicate(timeout=120)[0]
        assert "Traceback" not in output, output
        assert self.process.returncode == status, output
        wait_for(lambda: not self.processes(), 10)
        return output


@contextmanager
def background(*arguments, launcher=()):
    job = Job(arguments, launcher)
    try:
        yield job
    finally:
        job.kill()
        job.process.stdout.close()


def random_hermitian(random, size):
    matrix = random.normal(size=(size, size)) + 1j * random.normal(size=(size, size))
    return (matrix + matrix.conj().T) / (2 * np.sqrt(size))


def gaussian(centre, width, height=1.0):
    return lambda w: height * np.exp(-0.5 * ((w - centre) / width) ** 2)


def assert_gradient(problem, tolerance=2e-7):
    """Against central differences of fourth order, along random directions."""
    space, random = problem.space, np.random.default_rng(1)
    gradient, unknowns = np.atleast_2d(problem.evaluate(gradient=True).gradient), space.unknowns(problem.first_pulse)
    scale = np.linalg.norm(space.pull_back(unknowns, gradient))
    for _ in range(2):
        direction = random.normal(size=space.size)
        direction /= np.linalg.norm(direction)
        size = 1e-4 * np.linalg.norm(unknowns)
        values = [
            problem.evaluate(squeezed(space.amplitudes(unknowns + k * size * direction))).J for k in (-2, -1, 1, 2)
        ]
        expected = space.pull_back(unknowns, gradient) @ direction
        assert np.dot([1, -8, 8, -1], values) / (12 * size) == pytest.approx(expected, abs=tolerance * scale)


def assert_control_gradient(problem, tolerance=1e-6):
    """Along a random direction, away from the start, where symmetry could hide an error."""
    space, random = problem.space, np.random.default_rng(1)
    first = problem.first_pulse.controls
    centre, direction = (
        np.array(list(first.values())) - 0.1 * random.uniform(size=space.size) * space.scale,
        random.normal(size=space.size) * space.scale,
    )
    gradient = np.array(
        list(problem.evaluate(controls=dict(zip(first, centre)), gradient=True).control_gradient.values())
    )
    values = [problem.evaluate(controls=dict(zip(first, centre + k * 1e-3 * direction))).J for k in (-2, -1, 1, 2)]
    assert np.dot([1, -8, 8, -1], values) / 12e-3 == pytest.approx(
        gradient @ direction, abs=tolerance * np.linalg.norm(gradient * space.scale)
    )


# As a sitecustomize module: start 12 kills its worker.
POISON = """
import os, sys
if "--multiprocessing-fork" in sys.argv:
    from hgdist.engine import stages
    draw = stages.starting_pulse
    stages.starting_pulse = lambda *a: os.kill(os.getpid(), 9) if a[1].get("index") == 12 else draw(*a)
"""


def trapezoid_grid(duration, steps):
    """The times and the frequencies, and the weights of each, made without hgdist."""
    lines = np.linspace(0, duration, steps + 1), np.arange(steps + 1) * np.pi / duration
    return *lines, *(np.r_[0.5, np.ones(steps - 1), 0.5] * line[1] for line in lines)


# This ladder of levels has the spacing of 800 nm, so pulses from a data sheet drive it, and it costs next to nothing.
DATA_SHEET = """
[system]
energies = [0, 0.06, 0.114, 0.171]
dipole = [[0, 1, 0.2, 0.5], [1, 0, 1, 0], [0.2, 1, 0, 1], [0.5, 0, 1, 0]]

[field.pulses.pump]
wavelength = "800 nm"
fwhm = "6 fs"
intensity = "2e12 W/cm^2"

[target]
kind = "photons"
harmonic = 3
"""
TWO_COLOURS = (
    DATA_SHEET
    + """
[field.pulses.blue]
harmonic_of = "pump"
order = 2
fwhm = "5 fs"
intensity = "5e11 W/cm^2"
"""
)
# This atom in this pulse is the smallest that makes high harmonics.
SMALL_ATOM = """
[system]
atom = "H"

[field.pulses.pump]
wavelength = "400 nm"
fwhm = "1.5 fs"
envelope = "cos2"
intensity = "1.5e14 W/cm^2"
"""
