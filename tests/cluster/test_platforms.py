"""These tests cover the limits of a machine, and what macOS has in place of Linux's."""

import os
import resource
import subprocess
import sys

import pytest
from support import MPIRUN, SMALL, command, needs_mpi, write

from hgdist.cluster import open_files

LAUNCHERS = [pytest.param((), id="local"), pytest.param((MPIRUN, "-n", "3"), id="mpi", marks=needs_mpi)]


def run_with_open_files(folder, launcher, soft, hard, status):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))

    arguments = ("run", write(folder, SMALL), "-o", folder / "out", "--set=starts.count=8", "--workers=4")
    return command(*arguments, launcher=launcher, status=status, preexec_fn=limit)


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_low_soft_limit_on_open_files_is_raised(launcher, tmp_path):
    assert "8 of 8 runs finished" in run_with_open_files(tmp_path, launcher, 55, 120, status=0).stdout


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_low_hard_limit_is_named_in_one_line(launcher, tmp_path):
    errors = run_with_open_files(tmp_path, launcher, 55, 55, status=2).stderr
    (line,) = [each for each in errors.splitlines() if each.startswith("error")]
    assert "open files, and the hard limit is 55" in line


def test_macos_has_no_hard_limit_and_yet_refuses_a_high_one(monkeypatch):
    granted = []

    def setrlimit(_, limits):
        if limits[0] > 10_240:
            raise ValueError("current limit exceeds maximum limit")
        granted.append(limits)

    monkeypatch.setattr(resource, "getrlimit", lambda _: (256, resource.RLIM_INFINITY))
    monkeypatch.setattr(resource, "setrlimit", setrlimit)
    open_files.raise_limit()
    assert granted == [(10_240, resource.RLIM_INFINITY)]


def test_apples_blas_is_limited_before_numpy_loads(tmp_path):
    """Accelerate reads its variable once, and threadpoolctl cannot limit it later."""
    script = """
import os, sys

def on_event(event, about):
    if event == "import" and about[0] == "numpy":
        print(os.environ["VECLIB_MAXIMUM_THREADS"])

sys.addaudithook(on_event)
from hgdist.cli import main
main()
"""
    words = [sys.executable, "-c", script, "evaluate", write(tmp_path, SMALL)]
    done = subprocess.run(words, env=os.environ | {"VECLIB_MAXIMUM_THREADS": "8"}, capture_output=True, text=True)
    assert done.stdout.startswith("1\n"), done.stderr


def test_a_campaign_and_the_injection_of_faults_need_no_proc(tmp_path):
    script = """
import os, sys

def refuse(path):
    if str(path).startswith("/proc"):
        raise FileNotFoundError(path)

readlink = os.readlink
os.readlink = lambda path, **options: refuse(path) or readlink(path, **options)
# psutil has its own way on each system, and on Linux that is /proc.
sys.addaudithook(lambda event, about: event == "open" and "/sys/kernel" in str(about[0]) and refuse(about[0]))
import hgdist
from fault_injection import FaultInjector, injected

with injected(FaultInjector(sys.argv[2])) as injector:
    assert hgdist.run(sys.argv[1], sys.argv[2], workers=0).complete
assert any(operation == "os.fsync" and "runs" in path for operation, path in injector.seen)
"""
    words = [sys.executable, "-c", script, write(tmp_path, SMALL), tmp_path / "out"]
    done = subprocess.run(words, cwd=os.path.dirname(os.path.dirname(__file__)), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
