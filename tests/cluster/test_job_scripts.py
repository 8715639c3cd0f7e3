"""The scripts in deploy/ are run here against mocks of Slurm and PBS."""

import os
import subprocess

import pytest
from support import BIN, ROOT, SMALL, run, write

QSTAT = """Job Id: 7.server
    Job_Name = hgdist
    queue = long
    Account_Name = project 12
    Resource_List.mpiprocs = 192
    Resource_List.ncpus = 192
    Resource_List.nodect = 3
    Resource_List.place = scatter
    Resource_List.select = 3:ncpus=64:mpiprocs=64:cpu_ty
\tpe=rome
    Resource_List.cpu_type = rome
    Resource_List.walltime = 08:09:00
"""


def run_script(name, arguments, mocks, folder, programs, **variables):
    for program, script in mocks.items():
        write(programs, f"#!/bin/sh\n{script}\n", program).chmod(0o755)
    environment = os.environ | {"PATH": f"{programs}:{BIN}:{os.environ['PATH']}"} | variables
    words = ["bash", ROOT / "deploy" / name, *arguments]
    return subprocess.run(words, cwd=folder, env=environment, capture_output=True).returncode


def slurm(folder, programs, srun, *options):
    """Return the script's status, and what it has asked scontrol for."""
    mocks = {"srun": srun, "scontrol": 'echo "$@" > asked'}
    arguments = [write(folder, SMALL), "out", "--workers=0", *options]
    status = run_script("slurm.sh", arguments, mocks, folder, programs, SLURM_JOB_ID="7")
    assert not list(folder.glob(".hgdist-status*"))
    return status, [path.read_text() for path in folder.glob("asked")]


@pytest.mark.parametrize(
    ("limit", "reported", "status"),
    [(0, 3, 3), (0, 137, 3), (0, 143, 3), (0, 1, 3), (99, 137, 0), (99, 1, 0), (99, 0, 0), (99, 2, 2)],
)
def test_the_slurm_script_requeues_whatever_srun_reports(limit, reported, status, tmp_path, for_programs):
    found = slurm(tmp_path, for_programs, f'shift; "$@"; exit {reported}', f"--time-limit={limit}")
    assert found == (status, ["requeue 7\n"] * (status == 3))


@pytest.mark.parametrize(("srun", "status"), [('shift; "$@"; exit 137', 2), ("exit 137", 137), ("exit 1", 1)])
def test_an_earlier_launch_does_not_make_a_refused_one_succeed(srun, status, tmp_path, for_programs):
    run(tmp_path, SMALL)
    assert slurm(tmp_path, for_programs, srun, "--set", "starts.cuont=50") == (status, [])


def test_the_pbs_script_passes_on_its_resources(tmp_path, for_programs):
    write(tmp_path, QSTAT, "attributes")
    mocks = {"qstat": "cat attributes", "mpiexec": 'echo "$@" > ran; exit 3', "qsub": 'printf "%s\\n" "$@" > asked'}
    variables = {"CAMPAIGN": "c.toml", "RESULTS": "out", "SCRIPT": "pbs.sh"}
    variables |= {"PBS_JOBID": "7.server", "PBS_O_WORKDIR": str(tmp_path), "PBS_O_QUEUE": "route"}
    assert run_script("pbs.sh", [], mocks, tmp_path, for_programs, **variables) == 3
    assert (tmp_path / "ran").read_text() == f"hgdist run c.toml --output out --time-limit {8 * 3600 + 4 * 60}\n"
    assert (tmp_path / "asked").read_text().splitlines() == [
        *("-l", "place=scatter", "-l", "select=3:ncpus=64:mpiprocs=64:cpu_type=rome", "-l", "walltime=08:09:00"),
        *("-q", "route", "-A", "project 12", "-v", "CAMPAIGN,RESULTS,SCRIPT,ROUND", "pbs.sh"),
    ]
