"""A job starts under each launcher and with any clocks, and says what lies idle."""

import datetime
import os
import shutil
import subprocess
import sys

import pytest
from cryptography import x509
from support import (
    HGDIST,
    LONGER,
    MPIRUN,
    SMALL,
    background,
    command,
    fingerprint,
    needs_mpi,
    wait_for,
    write,
)

from hgdist.cluster import allocation, launcher
from hgdist.cluster.credentials import job_security
from hgdist.store.folder import Folder


def test_the_credentials_hold_under_any_clock():
    certificate = x509.load_pem_x509_certificate(job_security().tls_ca_file.encode())
    now, year = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=365)
    assert certificate.not_valid_before_utc + year < now < certificate.not_valid_after_utc - year


WRONG_CLOCK = """
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
int clock_gettime(clockid_t clock, struct timespec *now) {
    int failed = syscall(SYS_clock_gettime, clock, now);
    if (clock == CLOCK_REALTIME) now->tv_sec += OFFSET;
    return failed;
}
time_t time(time_t *out) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return out ? (*out = now.tv_sec) : now.tv_sec;
}
"""


@needs_mpi
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs LD_PRELOAD and a C compiler")
def test_ranks_whose_clocks_are_minutes_apart(tmp_path, unbroken, for_programs):
    arguments, others = ["run", write(tmp_path, LONGER), "-o", tmp_path / "out"], []
    for offset in (-420, 420):
        source, library = write(tmp_path, WRONG_CLOCK, "clock.c"), for_programs / f"{offset}.so"
        subprocess.run(["cc", "-shared", "-fPIC", f"-DOFFSET={offset}", source, "-o", library], check=True)
        others += [":", "-n", 1, "env", f"LD_PRELOAD={library}", *HGDIST, *arguments]
    with background(*arguments, *others, launcher=(MPIRUN, "-n", "1")) as job:
        assert "died" not in job.finish(0)
    assert fingerprint(tmp_path / "out") == unbroken


@pytest.mark.parametrize(
    ("variables", "size", "rank"),
    [
        ("", None, 0),
        ("SLURM_JOB_ID=1 SLURM_NTASKS=8 SLURM_PROCID=0", None, 0),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=3", 4, 3),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 PMI_SIZE=2 PMI_RANK=1 MPI_LOCALNRANKS=2", 2, 1),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 PMI_RANK=0 OMPI_COMM_WORLD_SIZE=3 OMPI_COMM_WORLD_RANK=2", 3, 2),
        ("PMI_ID=2 PMI_PORT=host:1", 0, 2),
        ("PMIX_RANK=5", 0, 5),
        ("PALS_RANKID=1", 0, 1),
        ("MV2_COMM_WORLD_SIZE=2 MV2_COMM_WORLD_RANK=1", 2, 1),
    ],
)
def test_the_variables_of_each_launcher(variables, size, rank, monkeypatch):
    for variable in variables.split():
        monkeypatch.setenv(*variable.split("="))
    assert (launcher._launched_size(), launcher.launched_rank()) == (size, rank)


def test_a_shell_that_is_all_that_lives_of_its_step(tmp_path):
    shell = os.environ | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    done = command("run", write(tmp_path, SMALL), "-o", tmp_path / "out", "--workers", 0, env=shell)
    assert "1 of 1 runs finished" in done.stdout
    assert "this one works alone" in done.stderr


@needs_mpi
def test_mpirun_by_port_and_with_idle_nodes(tmp_path):
    job, mpirun = os.environ | {"SLURM_JOB_NUM_NODES": "3"}, (MPIRUN, "-launcher", "fork", "-pmi-port", "-n", "2")
    done = command("run", write(tmp_path, SMALL), "-o", tmp_path / "out", launcher=mpirun, env=job)
    assert done.stdout.count("1 of 1 runs finished") == 1
    assert "the job has 3 nodes, and hgdist runs on 1" in done.stderr


def test_a_plain_command_in_a_batch_script_is_warned(monkeypatch):
    monkeypatch.setattr(os, "isatty", lambda _: False)
    assert not list(allocation.unused_by_one_process())
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("SLURM_JOB_NUM_NODES", "2")
    idle, unwarned = allocation.unused_by_one_process()
    assert "the others are idle" in idle
    assert "--time-limit" in unwarned


@needs_mpi
def test_workers_inside_the_ranks(tmp_path, unbroken):
    arguments = "run", write(tmp_path, LONGER), "-o", tmp_path / "out", "--in-rank"
    with background(*arguments, launcher=(MPIRUN, "-n", "2")) as job:
        wait_for(Folder(tmp_path / "out").record_ids)
        ranks = [process for process in job.processes() if "PMI_RANK" in process.environ()]
        assert [rank.children() for rank in ranks] == [[], []]
        job.finish(0)
    assert fingerprint(tmp_path / "out") == unbroken
