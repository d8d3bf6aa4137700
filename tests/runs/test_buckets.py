"""Runs in buckets, against an S3 server on loopback."""

import json
import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import jaxboot as jb
from jaxboot._core import stores
from jaxboot._runs import runner, storage
from jaxboot._runs.batch.checkpoint import Checkpoint
from jaxboot._runs.storage import as_place
from support import free_port

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("unsaved_plots"),
    # The server's and the client's own.
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning"),
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
]

ROWS = np.arange(40.0) ** 1.5 % 7
JOB = ("run", "--data=d.csv", "--set=seed=3", "--set=n_resamples=3000")


class Server:
    def __init__(self):
        self.port, self.running = free_port(), None

    def start(self):
        from moto.server import ThreadedMotoServer

        self.running = self.running or ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self.running.start()

    def stop(self):
        if self.running:
            self.running.stop()
            self.running._server.server_close()
        self.running = None


@pytest.fixture
def server(jaxboot, monkeypatch):
    import s3fs
    from moto.s3.models import s3_backends

    server = Server()
    settings = {
        "ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy",
        "DEFAULT_REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
        "MAX_ATTEMPTS": "1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr(logging.getLogger("werkzeug"), "disabled", True)
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    s3fs.S3FileSystem.clear_instance_cache()
    server.start()
    server.s3 = s3fs.S3FileSystem(use_listings_cache=False)
    server.s3.mkdir("bkt")
    np.savetxt("d.csv", ROWS, header="x", comments="")
    yield server
    server.stop()
    s3_backends["123456789012"].reset()


def expected(seed=3):
    return jb.bootstrap(ROWS, n_resamples=3000, key=seed).replicates


def before(monkeypatch, owner, name, action):
    """Do something once, as a function is next called."""
    original = getattr(owner, name)

    def once(*arguments, **options):
        monkeypatch.setattr(owner, name, original)
        action()
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, once)


def test_everything_takes_a_url(jaxboot, server):
    server.s3.put_file("d.csv", "bkt/d.csv")
    jaxboot(*JOB, "--data=s3://bkt/d.csv", "--out=s3://bkt/one")
    assert not [name for name in server.s3.find("bkt") if "/." in name]
    jaxboot("run", "s3://bkt/one/config.toml", "--out=s3://bkt/two")
    again = jb.load("s3://bkt/two")
    np.testing.assert_array_equal(again.replicates, expected())
    again.save("s3://bkt/result.npz")
    np.testing.assert_array_equal(jb.load("s3://bkt/result.npz").replicates, expected())
    assert "it is a file" in jaxboot(*JOB, "--out=s3://bkt/d.csv", status=2).stderr
    assert "already holds a run" in jaxboot(*JOB, "--out=s3://bkt/one", status=2).stderr


@pytest.mark.parametrize("name", ["exp[1]", "exp*", "exp?"])
def test_a_path_is_no_pattern(jaxboot, server, name):
    jaxboot(*JOB, "--shard=1/2", "--out=s3://bkt/exp1")
    first = server.s3.find("bkt/exp1")
    for _ in range(2):
        jaxboot(*JOB, "--shard=2/2", f"--out=s3://bkt/{name}", "--overwrite")
    assert server.s3.find("bkt/exp1") == first
    jaxboot("merge", "s3://bkt/exp1", f"s3://bkt/{name}", "--out=whole")
    np.testing.assert_array_equal(np.load("whole/replicates.npy"), expected())


def test_a_folder_of_shards_is_merged(jaxboot, server):
    for number in (1, 2):
        jaxboot(*JOB, f"--shard={number}/2", f"--out=s3://bkt/parts/{number}")
    for at, parts in enumerate(["s3://bkt/parts", "s3://bkt/parts/*"]):
        jaxboot("merge", parts, f"--out=s3://bkt/whole{at}")
        np.testing.assert_array_equal(jb.load(f"s3://bkt/whole{at}").replicates, expected())


def test_a_run_that_cannot_write_does_no_work(jaxboot, server, monkeypatch):
    monkeypatch.setattr(runner, "_start", None)
    assert "no bucket 'btk'" in jaxboot(*JOB, "--out=s3://btk/run", status=2).stderr
    assert server.s3.ls("") == ["bkt"]
    rule = {"Principal": "*", "Resource": "arn:aws:s3:::bkt/*"}
    rules = [rule | {"Effect": "Deny", "Action": "s3:PutObject"}]
    policy = json.dumps({"Version": "2012-10-17", "Statement": rules})
    server.s3.call_s3("put_bucket_policy", Bucket="bkt", Policy=policy)
    assert "Cannot write to s3://bkt/run" in jaxboot(*JOB, "--out=s3://bkt/run", status=2).stderr


def test_of_racing_runs_one_holds_the_folder(server):
    def claim(folder, ready):
        place = as_place(folder)
        ready.wait()
        try:
            with place.held():
                ready.wait()
                return True
        except storage.Busy:
            ready.wait()
            return False

    for trial in range(3):
        with ThreadPoolExecutor(4) as pool:
            won = pool.map(claim, [f"s3://bkt/{trial}"] * 4, [threading.Barrier(4, timeout=60)] * 4)
            assert sum(won) == 1


def test_a_dead_hosts_folder_is_taken_over(jaxboot, server, monkeypatch):
    monkeypatch.setattr(storage, "LEASE_SECONDS", 1)
    server.s3.pipe_file("bkt/run/.jaxboot-lease-1", b'{"token": "a", "machine": "other"}')
    jaxboot(*JOB, "--out=s3://bkt/run")
    assert not [name for name in server.s3.find("bkt") if "lease" in name]


def test_a_run_that_was_taken_over_keeps_its_files_apart(jaxboot, server, monkeypatch):
    def take_over():
        server.s3.pipe_file("bkt/run/.jaxboot-lease-2", b'{"token": "a"}')

    before(monkeypatch, runner, "_finish", take_over)
    assert "took over" in jaxboot(*JOB, "--out=s3://bkt/run", status=1).stderr
    assert not server.s3.exists("bkt/run/result.json")
    np.testing.assert_array_equal(jb.load(*Path("runs").iterdir()).replicates, expected())


def test_a_passing_outage_is_waited_out(jaxboot, server, monkeypatch):
    def outage():
        server.stop()
        threading.Timer(1.5, server.start).start()

    before(monkeypatch, runner, "write_rows", outage)
    jaxboot(*JOB, "--out=s3://bkt/run")
    np.testing.assert_array_equal(jb.load("s3://bkt/run").replicates, expected())


def test_a_lasting_outage_gives_one_line_and_the_run_resumes(jaxboot, server, monkeypatch):
    monkeypatch.setattr(stores, "PATIENCE", 1)
    monkeypatch.setattr(storage, "LEASE_SECONDS", 1)
    before(monkeypatch, Checkpoint, "rows", server.stop)
    said = jaxboot(*JOB, "--out=s3://bkt/run", status=1).stderr
    assert said.count("\n") == 1, said
    assert "does not answer" in said
    assert "resume" in said or "finished run is in" in said
    server.start()
    jaxboot(*JOB, "--out=s3://bkt/run")
    np.testing.assert_array_equal(jb.load("s3://bkt/run").replicates, expected())


def test_a_finished_run_that_cannot_be_sent_stays_on_the_disk(jaxboot, server, monkeypatch):
    monkeypatch.setattr(stores, "PATIENCE", 1)
    before(monkeypatch, runner, "_finish", server.stop)
    said = jaxboot(*JOB, "--out=s3://bkt/run", status=1).stderr
    (folder,) = Path("runs").iterdir()
    assert folder.name in said
    np.testing.assert_array_equal(jb.load(folder).replicates, expected())
