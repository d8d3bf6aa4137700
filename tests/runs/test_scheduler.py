"""A config's run on a Dask cluster of real worker processes."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from jaxboot._engine.cluster import sharing
from support import DATA, dask_client, free_port

pytestmark = pytest.mark.usefixtures("unsaved_plots")

TABLE = "seed = 1\nn_resamples = 300\n[data]\npath = 'rows.csv'\n"
JOBS = {
    "own function": TABLE + "columns = 'x'\n[statistic]\nname = 'only_beside_config:spread'",
    "calibration": TABLE + "columns = 'x'\n[interval]\nlevels = 0.7\ncalibrate = [60, 99]",
    "groups": TABLE + "by = 'arm'",
    "permutation": "task = 'permutation'\n" + TABLE + "split_by = 'arm'",
    "coverage": "task = 'coverage'\nseed = 1\nn_resamples = 99\ndata.distribution = 'normal'\n"
    "coverage = {truth = 0, sizes = 10, n_trials = 40}",
}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with dask_client(tmp_path_factory.mktemp("dask"), 2) as made:
        yield made


@pytest.fixture
def run(jaxboot):
    sys.modules.pop("only_beside_config", None)  # It was imported from another test's folder.
    rows = (f"{x},{'ab'[at % 2]}\n" for at, x in enumerate(DATA[:, 0]))
    Path("rows.csv").write_text("x,arm\n" + "".join(rows))
    Path("only_beside_config.py").write_text("def spread(x):\n    return float(x.max() - x.mean())")

    def command(job, out, scheduler=None, name="run", **options):
        Path("job.toml").write_text(JOBS.get(job, job))
        flags = ["--out", out, "--json"] * (name == "run")
        flags += ["--set", f"compute.scheduler='{scheduler}'"] * bool(scheduler)
        return jaxboot(name, "job.toml", *flags, **options)

    return command


@pytest.fixture
def sent(monkeypatch):
    """The parts that are sent to workers."""
    parts, send = [], sharing._Post.send
    monkeypatch.setattr(sharing._Post, "send", lambda *a, **k: parts.append(a[1]) or send(*a, **k))
    return parts


@pytest.mark.parametrize("job", JOBS)
def test_the_results_are_those_of_one_machine(run, client, sent, job):
    alone = json.loads(run(job, "alone").stdout)
    assert not sent
    shared = json.loads(run(job, "shared", client.scheduler.address).stdout)
    assert sent
    assert shared | {"folder": ""} == alone | {"folder": ""}


def test_a_run_whose_cluster_fails_resumes_from_its_checkpoint(run, client, sent, monkeypatch):
    Path("scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    opened = sharing._opened

    def until_halfway(answer, make, part):
        if part.start >= 150:
            raise ChildProcessError("The executor failed.")
        return opened(answer, make, part)

    with monkeypatch.context() as patch:
        patch.setattr(sharing, "_opened", until_halfway)
        run("own function", "shared", "scheduler.json", status=1)
    sent.clear()
    run("own function", "shared", "scheduler.json")
    assert min(part.start for part in sent) >= 150
    run("own function", "alone")
    np.testing.assert_array_equal(np.load("shared/replicates.npy"), np.load("alone/replicates.npy"))


def test_check_reaches_no_scheduler_and_a_run_says_if_it_cannot(run):
    import dask

    nowhere = f"tcp://127.0.0.1:{free_port()}"
    for job in JOBS:
        assert "Dask cluster" in run(job, None, nowhere, "check").stdout
    with dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        assert "could not reach" in run("permutation", "out", nowhere, status=2).stderr
    assert "no file" in run("permutation", "out", "absent.json", status=2).stderr
    depths = "task = 'depth'\ndata = {path = 'rows.csv', columns = 'x'}"
    assert "compute.scheduler" in run(depths, "out", nowhere, status=2).stderr
