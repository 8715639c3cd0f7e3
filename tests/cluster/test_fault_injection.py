"""Kills and I/O errors at seeded random moments. HGDIST_TEST_KILLS sets how many launches are killed."""

import os
import random
import time

import xarray
from support import LONGER, ROOT, background, command, fingerprint, wait_for, write

from hgdist.store.folder import Folder

FLAKY = """
import os, random, fault_injection
dice = random.Random(os.environ["SEED"])
injector = fault_injection.FaultInjector(os.environ["FOLDER"], lambda *_: dice.random() < 0.02, every_thread=True)
keep = fault_injection.injected(injector)
keep.__enter__()
"""


def test_kills_and_errors_end_in_the_unbroken_results(tmp_path, unbroken):
    write(tmp_path, FLAKY, "sitecustomize.py")
    dice, left, number = random.Random(1), int(os.environ.get("HGDIST_TEST_KILLS", 4)), 0
    while left:
        folder = Folder(tmp_path / f"out-{(number := number + 1)}")
        arguments = "run", write(tmp_path, LONGER), "-o", folder.path, "--checkpoint-interval", 0.02
        while left and len(folder.record_ids()) < len(unbroken):
            left -= 1
            variables = f"PYTHONPATH={tmp_path}:{ROOT / 'tests'}", f"SEED={left}", f"FOLDER={folder.path}"
            with background(*arguments, "--workers", 0 if left % 10 else 2, launcher=("env", *variables)) as job:
                assert any("runs to do" in line for line in job.process.stdout)
                if not left % 10:
                    wait_for(lambda: job.process.poll() is not None or list(folder.path.glob("checkpoints/.*")))  # noqa: B023
                time.sleep(dice.uniform(0, 0.5))
                assert job.process.poll() in (None, 0)
            if folder.summary.exists():
                assert xarray.open_zarr(folder.summary).load()["J"].notnull().all()
        command(*arguments, "--workers", 0)
        assert fingerprint(folder.path) == unbroken
        assert not (folder.path / "damaged").exists()
