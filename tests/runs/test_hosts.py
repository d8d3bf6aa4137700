"""Joining through `jax.distributed`, and shares that waste no chunk."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from jaxboot._runs.batch.hosts import deal
from jaxboot._runs.batch.replicating import study_chunks
from jaxboot._runs.batch.work import in_steps
from support import free_port

pytestmark = pytest.mark.usefixtures("unsaved_plots")

CONFIGS = Path(__file__).parents[2] / "configs"
JOB = ("run", "--data=rows.csv", "--set=seed=7")

# The command, with every round taken for a slow one. It prints the rows that its compiled programs
# worked through for each work, padding included. With STOP, it stops itself after so many draws.
COUNTING = """
import atexit, collections, json, os, signal, sys
from matplotlib.figure import Figure
from jaxboot import _cli
from jaxboot._engine import batch, run
from jaxboot._runs.batch import hosts, work

Figure.savefig, hosts._ROUND_SECONDS, work._SPAN_SECONDS = lambda *_, **__: None, 0, 0
sizes, counts, draws = [], collections.Counter(), []
block, for_each, draw = run._block, batch._for_each, work.Work.draw

def counted_block(*arguments, shape, dtype):
    sizes.append(int(arguments[-1]) * shape[1])
    return block(*arguments, shape=shape, dtype=dtype)

def counted_for_each(program, inputs, used, in_turn):
    values = for_each(program, inputs, used, in_turn=in_turn)
    if values.shape[1] == 99:
        sizes.append(len(values))
    return values

def counted_draw(self, start, count):
    draws.append(sizes.clear())
    if str(len(draws)) == os.environ.get("STOP"):
        os.kill(os.getpid(), signal.SIGTERM)
    rows = draw(self, start, count)
    counts[self.title] += sum(sizes)
    counts["chunk of " + self.title] = self.chunk
    return rows

run._block, batch._for_each, work.Work.draw = counted_block, counted_for_each, counted_draw
atexit.register(lambda: print(json.dumps(counts), file=sys.stderr))
_cli.main()
"""


@pytest.fixture(autouse=True)
def rows(jaxboot):
    np.savetxt("rows.csv", np.random.default_rng(0).normal(size=200), header="x", comments="")


def together(*arguments, status=0, environments=({}, {})):
    """The stdout and stderr of each of several processes."""
    team = [f"--coordinator=127.0.0.1:{free_port()}", f"--num-processes={len(environments)}"]
    command = [sys.executable, "-c", COUNTING, *map(str, arguments), "--distributed", *team]
    processes = [
        subprocess.Popen(
            [*command, f"--process-id={at}"],
            env=os.environ | {"JAX_PLATFORMS": "cpu"} | own,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for at, own in enumerate(environments)
    ]
    try:
        said = [process.communicate(timeout=300) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [status] * len(processes), said
    return said


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="The processes use the CPU.")
@pytest.mark.parametrize(
    ("title", "count", "job"),
    [
        ("Resampling", 9999, [*JOB, "--set=n_resamples=9999"]),
        pytest.param(
            "Permuting",
            9999,
            ["run", CONFIGS / "permutation.toml", "--set=n_resamples=9999"],
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "Calibrating",
            599,
            [*JOB, "--set=interval.method=percentile", "--set=interval.calibrate=[599,99]"],
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "Trials",
            999,
            [
                *("run", CONFIGS / "coverage.toml", "--set=n_resamples=99"),
                *("--set=coverage.n_trials=999", "--set=coverage.sizes=[200]"),
                "--set=coverage.intervals=percentile",
            ],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_two_processes_waste_no_chunk_and_give_one_machines_bits(jaxboot, title, count, job):
    job = (*job, "--set=compute.backend=jax", "--json")
    (printed, first), (nothing, second) = together(*job, "--out=two")
    counts = [json.loads(said.splitlines()[-1]) for said in (first, second)]
    chunk, computed = counts[0][f"chunk of {title}"], [own[title] for own in counts]
    assert chunk > 16
    assert min(computed) > 0
    assert count <= sum(computed) < count + chunk
    assert (printed, nothing) == (jaxboot(*job, "--out=one").stdout, "")
    arrays = list(Path("one").glob("*.npy"))
    assert [one.read_bytes() for one in arrays] == [
        Path("two", one.name).read_bytes() for one in arrays
    ]


@pytest.mark.skipif(os.name != "posix", reason="Needs signals.")
@pytest.mark.parametrize("victim", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_sigterm_saves_and_stops_all(jaxboot, victim):
    job = (*JOB, "--set=n_resamples=9999", "--set=compute.checkpoint_seconds=3600")
    environments = [{"STOP": "3"} if at == victim else {} for at in (0, 1)]
    said = together(*job, "--out=run", status=1, environments=environments)
    assert "The run was stopped" in said[victim][1]
    assert f"Process {victim} stopped" in said[1 - victim][1]
    assert len(list(Path("run/.checkpoint").glob("0000000000-*.bin"))) == 1
    jaxboot(*job, "--out=run"), jaxboot(*job, "--out=whole")
    assert Path("run/replicates.npy").read_bytes() == Path("whole/replicates.npy").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 3])
def test_any_number_of_processes_with_code_that_starts_jax_on_import(jaxboot, size):
    Path("own.py").write_text(
        "import jax.numpy as jnp\nONE = jnp.ones(())\ndef top(x):\n    return sorted(x)[-2]\n"
    )
    job = (*JOB, "--set=statistic.name=own:top", "--set=module_path=.", "--set=n_resamples=99")
    said = together(*job, "--json", "--out=run", environments=[{}] * size)
    assert said[0][0] == jaxboot(*job, "--json", "--out=one").stdout
    del sys.modules["own"]


@pytest.mark.parametrize("chunks", [[1], [1, 1, 1], [512, 512], [48, 1024, 1], [7, 5, 3, 2]])
@pytest.mark.parametrize("share", [1, 16, 4096])
@pytest.mark.parametrize("whole", [range(1), range(3, 1027), range(9999)])
def test_every_row_is_dealt_once_and_only_the_last_chunk_is_short(whole, share, chunks):
    dealt = []
    while span := whole[len(dealt) :]:
        parts = deal(span, share, chunks)
        assert parts[0]
        for part, chunk in zip(parts, chunks, strict=True):
            assert len(part) % chunk == 0 or part.stop == whole.stop
            dealt += part
    assert dealt == list(whole)


@pytest.mark.parametrize(("sizes", "chunk"), [([50], 50), ([48, 64], 192), ([4, 1024], 128)])
def test_a_study_steps_in_whole_blocks_of_every_cell_unless_one_dwarfs_another(sizes, chunk):
    cells = [SimpleNamespace(accelerated=True, is_stacked=True, size=n, devices=[0]) for n in sizes]
    assert study_chunks(cells)[0] == chunk
    assert all(len(step) % chunk == 0 for step in in_steps(np.array, chunk, range(30 * chunk)))


@pytest.fixture
def asked(monkeypatch):
    """What `jax.distributed.initialize` is given. It finds no cluster, and calls nobody."""
    given = {}

    def initialize(address, size, index, **options):
        given.update(options, address=address or os.environ.get("JAX_COORDINATOR_ADDRESS"))
        given.update(size=size, index=index, on_ctrl_c=signal.getsignal(signal.SIGINT))
        raise ValueError("coordinator_address should be defined.")

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    monkeypatch.setattr(os, "environ", {"PATH": os.environ["PATH"]})
    return given


@pytest.mark.parametrize(
    ("coordinator", "address", "is_loopback"),
    [
        ("127.0.0.1:1234", "127.0.0.1:1234", True),
        ("localhost:1234", "localhost:1234", True),
        ("[::1]:1234", "[::1]:1234", True),
        ("::1:1234", "[::1]:1234", True),
        ("host0:1234", "host0:1234", False),
    ],
)
def test_an_address_turns_detection_off(jaxboot, asked, coordinator, address, is_loopback):
    os.environ["JAX_COORDINATOR_ADDRESS"] = coordinator
    before = signal.getsignal(signal.SIGINT)
    jaxboot(*JOB, "--distributed", "--num-processes=2", "--process-id=1", status=2)
    assert (asked["address"], asked["size"], asked["index"]) == (address, 2, 1)
    assert asked["cluster_detection_method"] == "deactivate"
    assert asked["coordinator_bind_address"] == (address if is_loopback else None)
    assert asked["initialization_timeout"] == 3600
    assert asked["on_ctrl_c"] is not signal.default_int_handler
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize(
    ("flags", "variable"), [(["--coordinator=auto"], "host0:1234"), ([], "auto")]
)
def test_auto_leaves_it_to_jax(jaxboot, asked, flags, variable):
    os.environ["JAX_COORDINATOR_ADDRESS"] = variable
    assert "under Slurm" in jaxboot(*JOB, "--distributed", *flags, status=2).stderr
    assert asked["address"] is asked["size"] is asked["cluster_detection_method"] is None


def test_bad_device_ids_are_named(jaxboot, asked):
    os.environ["JAX_LOCAL_DEVICE_IDS"] = "first"
    said = jaxboot(*JOB, "--distributed", "--coordinator=auto", status=2).stderr
    assert "JAX_LOCAL_DEVICE_IDS takes numbers" in said
    assert not asked
