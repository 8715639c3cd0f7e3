"""Clusters that others form: elastic ones, dask-mpi, and ones that cannot run hgdist."""

import json
import sys
from contextlib import contextmanager

from dask_jobqueue.local import LocalCluster as JobQueue
from distributed import Client, LocalCluster
from support import (
    BIN,
    LONGER,
    MPIRUN,
    POISON,
    SMALL,
    Job,
    background,
    command,
    fingerprint,
    load,
    needs_mpi,
    wait_for,
    write,
)

import hgdist
from hgdist.store.folder import Folder

ON_LOOPBACK = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
WITHOUT_HGDIST = "import sys\nsys.modules['hgdist'] = None"
ENDLESS = SMALL.replace(
    "max_iterations = 12", "max_iterations = 1e6\ntolerance = 0\nmethod = 'relaxation'\ninitial_step = 1e-7"
)


@contextmanager
def dask(folder, *words, customised=""):
    """`dask scheduler` or `dask worker`, with code that each of its processes runs first."""
    (site := folder / f"site-{words[0]}").mkdir(exist_ok=True)
    write(site, customised, "sitecustomize.py")
    options = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    job = Job([*words, *options], ("env", f"PYTHONPATH={site}"), [sys.executable, "-m", "dask"], quiet=True)
    try:
        yield job
    finally:
        job.kill()


def test_an_elastic_cluster_sees_the_backlog_and_grows(tmp_path):
    options = {"worker_extra_args": ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]}
    scheduler = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with JobQueue(
        cores=1, memory="2GB", scheduler_options=scheduler, local_directory=str(tmp_path), **options
    ) as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="200ms")
        arguments = write(tmp_path, ENDLESS + "[starts]\ncount = 8"), "-o", tmp_path / "out"
        with background(
            "run", *arguments, "--scheduler", cluster.scheduler_address, "--checkpoint-interval", 0.2
        ) as job:
            wait_for(lambda: len(Folder(tmp_path / "out").checkpoint_ids()) == 2)
            assert len(cluster.scheduler.workers) == 2
            job.process.terminate()
            job.finish(3)
        assert not cluster.scheduler.tasks


@needs_mpi
def test_dask_mpi_whose_scheduler_file_comes_late(tmp_path, unbroken):
    file = tmp_path / "scheduler.json"
    with background("run", write(tmp_path, LONGER), "-o", tmp_path / "out", "--scheduler", file) as job:
        assert any("8 of 8 runs to do" in line for line in job.process.stdout)
        assert "Waiting up to" in job.process.stdout.readline()
        words = [
            "--scheduler-file",
            file,
            "--interface",
            "lo",
            "--worker-class",
            "distributed.Worker",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        cluster = Job([*words, "--local-directory", tmp_path], (MPIRUN, "-n", "3"), [str(BIN / "dask-mpi")], quiet=True)
        try:
            job.finish(0)
        finally:
            cluster.kill()
    assert fingerprint(tmp_path / "out") == unbroken


def test_a_worker_without_hgdist_that_joins_later_is_named(tmp_path):
    with (
        LocalCluster(n_workers=0, **ON_LOOPBACK) as cluster,
        background(
            "run", write(tmp_path, SMALL), "-o", tmp_path / "out", "--scheduler", cluster.scheduler_address
        ) as job,
    ):
        wait_for(lambda: cluster.scheduler.tasks)
        with dask(tmp_path, "worker", cluster.scheduler_address, "--no-nanny", customised=WITHOUT_HGDIST):
            assert "The worker tcp://127.0.0.1" in (output := job.finish(2))
            assert "cannot import hgdist" in output


def test_a_scheduler_without_hgdist_is_named(tmp_path):
    file = tmp_path / "scheduler.json"
    with dask(tmp_path, "scheduler", "--port", 0, "--scheduler-file", file, customised=WITHOUT_HGDIST):
        done = command("run", write(tmp_path, SMALL), "-o", tmp_path / "out", "--scheduler", file, status=2)
    assert "The scheduler tcp://127.0.0.1" in done.stderr
    assert "cannot import hgdist" in done.stderr


def test_nothing_stays_queued_after_a_stop(tmp_path):
    with LocalCluster(n_workers=0, processes=False, **ON_LOOPBACK) as cluster, Client(cluster) as client:
        assert not hgdist.run(load(tmp_path, SMALL), tmp_path / "out", client, time_limit=1.5).complete
        assert not cluster.scheduler.tasks
        assert any(name.startswith("run") for name in cluster.scheduler.task_prefixes)


def test_dask_s_own_retries_do_not_multiply_the_deaths(tmp_path):
    counting = POISON.replace("os.kill(", f"open({str(tmp_path / 'deaths')!r}, 'a').write('x') and os.kill(")
    with (
        LocalCluster(n_workers=0, **ON_LOOPBACK) as cluster,
        dask(tmp_path, "worker", cluster.scheduler_address, "--nthreads", 1, customised=counting),
    ):
        arguments = "--set", "starts.count=16", "--scheduler", cluster.scheduler_address
        command("run", write(tmp_path, SMALL), "-o", tmp_path / "out", *arguments, status=1)
    runs = json.loads(command("summary", tmp_path / "out", "--json").stdout)["runs"]
    assert [run["start"] for run in runs if run["status"] == "failed"] == [12]
    assert (tmp_path / "deaths").read_text() == "xxx"
