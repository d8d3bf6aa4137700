"""Shards, checkpoints and buckets, within one process."""

import errno
import json
from pathlib import Path
from unittest import mock

import fsspec
import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot._engine import run as engine
from jaxboot._runs.batch import replicating
from jaxboot._runs.storage import Place
from support import without_native

ROWS = np.column_stack([np.sin(np.arange(20) ** 2), np.cos(np.arange(20.0))]).round(6)
COUNT = 5000
CONFIG = f"n_resamples = {COUNT}\n[data]\npath = 'rows.csv'\n[compute]\ncheckpoint_seconds = 0\n"
SEEDED = ("job.toml", "--set=seed=7")


@pytest.fixture(autouse=True)
def job(jaxboot, unsaved_plots):
    np.savetxt("rows.csv", ROWS, "%.6f", ",", header="a,b", comments="")
    Path("job.toml").write_text(CONFIG)


def assert_whole(folder, seed=7):
    expected = jb.bootstrap(ROWS, n_resamples=COUNT, key=seed)
    np.testing.assert_array_equal(jb.load(folder).replicates, expected.replicates)
    (interval,) = json.loads(Path(folder, "result.json").read_text())["intervals"]
    np.testing.assert_allclose([interval["low"], interval["high"]], tuple(expected.interval()))
    assert not [file for file in Path(folder).iterdir() if file.name.startswith(".")]


def fill_the_disk(jaxboot, *arguments):
    """Run until three files of replicates are written."""
    write, written = Place.write, []

    def until_full(place, name, content):
        if len(written) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        written.append(write(place, name, content))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Place, "write", until_full)
        outcome = jaxboot("run", *arguments, status=1)
    assert "No space left" in outcome.stderr
    assert "same command resumes" in outcome.stderr


def test_three_shards_merge_into_the_whole_run(jaxboot):
    for number in (1, 2, 3):
        jaxboot("run", *SEEDED, f"--shard={number}/3")
    one, two, three = (f"runs/job-shard-{number}-of-3" for number in (1, 2, 3))
    jaxboot("merge", three, one, two, "--out=whole")
    assert_whole("whole")

    def refusal(*folders):
        message = jaxboot("merge", *folders, "--out=bad", status=2).stderr
        assert not Path("bad").exists()
        return message

    assert "no shard has replicates 1,667 to 3,333" in refusal(one, three)
    assert "no shard has replicates 3,334 to 5,000" in refusal(one, two)
    assert "overlap" in refusal(one, two, two, three)
    assert "no finished shard" in refusal(one, "whole")
    jaxboot("run", "job.toml", "--set=seed=8", "--shard=2/3", "--out=other")
    assert "seed is 8, not 7" in refusal(one, "other", three)
    np.savetxt("new.csv", ROWS + 1, delimiter=",", header="a,b", comments="")
    jaxboot("run", *SEEDED, "--data=new.csv", "--shard=2/3", "--out=other", "--overwrite")
    assert "other data" in refusal(one, "other", three)
    content = bytearray(Path(two, "replicates.npy").read_bytes())
    content[-3] ^= 1
    Path(two, "replicates.npy").write_bytes(content)
    assert "damaged" in refusal(one, two, three)


def test_a_full_disk_loses_nothing_even_without_a_seed_or_a_folder(jaxboot):
    fill_the_disk(jaxboot, "job.toml")
    seed = json.loads(Path("runs/job/.checkpoint/run.json").read_text())["settings"]["seed"]
    with mock.patch.object(replicating, "blocks", wraps=replicating.blocks) as blocks:
        jaxboot("run", "job.toml")
    assert 0 < sum(call.args[3] for call in blocks.call_args_list) < COUNT / 2
    assert_whole("runs/job", seed)


@pytest.mark.parametrize("damaged", ["0000001024-*", "run.json"])
@pytest.mark.parametrize("damage", [lambda old: old[:-9], lambda old: old.replace(b"7", b"8")])
def test_a_damaged_checkpoint_is_redone(jaxboot, damaged, damage):
    fill_the_disk(jaxboot, *SEEDED, "--out=run")
    (file,) = Path("run/.checkpoint").glob(damaged)
    file.write_bytes(damage(file.read_bytes()))
    assert "damaged" in jaxboot("run", *SEEDED, "--out=run").stderr
    assert_whole("run")


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_run_resumes_on_another_back_end(jaxboot, dtype):
    np.savetxt("rows.csv", ROWS + 100, "%.6f", ",", header="a,b", comments="")
    options = *SEEDED, f"--set=data.dtype={dtype}", "--set=statistic.name=ols", "--out=run"
    with without_native():
        fill_the_disk(jaxboot, *options)
    jaxboot("run", *options)
    expected = jb.bootstrap((ROWS + 100).astype(dtype), "ols", n_resamples=COUNT, key=7)
    np.testing.assert_allclose(jb.load("run").replicates, expected.replicates, rtol=1e-4, atol=1e-5)


def test_a_changed_config_or_data_file_is_refused(jaxboot):
    fill_the_disk(jaxboot, *SEEDED, "--out=run")
    changed = jaxboot("run", *SEEDED, "--set=scheme.name=bayesian", "--out=run", status=2)
    assert "scheme.name is the default, not bayesian" in changed.stderr
    rows = Path("rows.csv").read_text()
    Path("rows.csv").write_text(rows + "1,2\n")
    assert "other data" in jaxboot("run", *SEEDED, "--out=run", status=2).stderr
    Path("rows.csv").write_text(rows)
    jaxboot("run", *SEEDED, "--out=run")
    assert_whole("run")


def test_a_folder_takes_one_run_at_a_time(jaxboot):
    with Place("run").held():
        assert "Another run is working" in jaxboot("run", *SEEDED, "--out=run", status=2).stderr


def test_data_shards_and_results_can_live_at_urls(jaxboot, tmp_path):
    bucket, memory = f"memory://{tmp_path.name}", fsspec.filesystem("memory")
    memory.put_file("rows.csv", f"{bucket}/rows.csv")
    for number in (1, 2):
        where = (f"--data={bucket}/rows.csv", f"--out={bucket}/{number}")
        jaxboot("run", *SEEDED, f"--shard={number}/2", *where)
    jaxboot("merge", f"{bucket}/1", f"{bucket}/2", f"--out={bucket}/whole")
    assert "already holds" in jaxboot("run", *SEEDED, f"--out={bucket}/whole", status=2).stderr
    memory.get(f"{bucket}/whole", "fetched", recursive=True)
    assert_whole("fetched")
    jaxboot("run", *SEEDED, f"--out=file://{tmp_path}/local")
    assert_whole("local")


def test_replicates_beyond_the_memory_allowed_stay_on_disk(jaxboot):
    settings = ["compute.memory_gb=64e-6", "interval.levels=0.95", "region.method=ellipsoid"]
    outcome = jaxboot("run", *SEEDED, *(f"--set={one}" for one in settings), "--out=run")
    assert "use the first 1,000 replicates" in outcome.stdout
    assert_whole("run")


@without_native()
def test_running_out_of_device_memory_halves_the_chunk(monkeypatch):
    expected, block = jb.bootstrap(ROWS, key=0).replicates, engine._block

    def cramped(*arguments, shape, dtype):
        if shape[1] > 512 and arguments[3] > 0:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 1 GB")
        return block(*arguments, shape=shape, dtype=dtype)

    monkeypatch.setattr(engine, "_block", cramped)
    with pytest.warns(jb.JaxbootWarning, match="goes on with batch_size=512"):
        np.testing.assert_allclose(jb.bootstrap(ROWS, key=0).replicates, expected, atol=1e-15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--shard=1/3"], "needs the same seed"),
        (["--set=seed=1", "--shard=0/3"], "from 1 to N"),
        (["--set=seed=1", "--shard=1/9999"], "do not make 9,999 shards"),
        (["--set=seed=1", "--distributed"], "needs --coordinator"),
        (["--process-id=0"], "need --distributed"),
        (["--coordinator=localhost:1234"], "need --distributed"),
        (["--set=n_resamples=5e9"], "n_resamples"),
        (["--out=nosuch://bucket"], "nosuch"),
    ],
)
def test_bad_arguments(jaxboot, monkeypatch, arguments, message):
    monkeypatch.delenv("JAX_COORDINATOR_ADDRESS", raising=False)
    assert message in jaxboot("run", "job.toml", *arguments, status=2).stderr


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="This machine has an accelerator.")
def test_a_required_platform_fails_before_the_data_are_read(jaxboot):
    outcome = jaxboot("run", "--data=absent.csv", "--set=compute.platform=gpu", status=2)
    assert "compute.platform is 'gpu'" in outcome.stderr
    jaxboot("run", *SEEDED, "--set=compute.platform=cpu", "--out=run")
    assert_whole("run")


def test_the_coordinator_in_the_environment_serves_only_when_distributed(jaxboot, monkeypatch):
    monkeypatch.setenv("JAX_COORDINATOR_ADDRESS", "no port")
    jaxboot("run", *SEEDED)
    team = ("--distributed", "--num-processes=2", "--process-id=0")
    assert "not 'no port'" in jaxboot("run", *SEEDED, *team, status=2).stderr
