"""Studies, permutation tests and calibration give one run's results from shards and resumed."""

import json
from pathlib import Path

import pytest

from jaxboot._core import devices
from jaxboot._runs import runner
from jaxboot._runs.batch.work import Work

pytestmark = pytest.mark.usefixtures("unsaved_plots")

CONFIGS = Path(__file__).parents[2] / "configs"
JOBS = {
    "coverage": ["coverage.n_trials=50", "coverage.sizes=[8,12]", "n_resamples=199"],
    "permutation": ["n_resamples=999"],
    "calibrated": ["region.calibrate=[59,99]", "interval.calibrate=[59,99]", "n_resamples=499"],
}


@pytest.fixture(params=JOBS)
def job(request):
    return "run", CONFIGS / f"{request.param}.toml", *(f"--set={s}" for s in JOBS[request.param])


@pytest.mark.slow
def test_shards_merge_into_the_one_run(jaxboot, job):
    for number in (1, 2, 3):
        jaxboot(*job, f"--shard={number}/3", f"--out=parts/{number}")
    jaxboot("merge", "parts/1", "parts/3", "--out=gap", status=2)
    merged = jaxboot("merge", "parts", "--out=whole", "--json").stdout
    assert json.loads(merged) == json.loads(jaxboot(*job, "--json").stdout)


def test_a_stopped_run_is_found_and_does_no_work_twice(jaxboot, job, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    whole = json.loads(jaxboot(*job, "--json", "--out=whole").stdout)
    with monkeypatch.context() as patch:
        patch.setattr(runner, "_finish", stop)
        assert "same command resumes" in jaxboot(*job, status=1).stderr
    complete = Work.complete

    def without_drawing(work, *arguments):
        object.__setattr__(work, "draw", None)
        return complete(work, *arguments)

    monkeypatch.setattr(Work, "complete", without_drawing)
    assert json.loads(jaxboot(*job, "--json").stdout) == whole
    assert len(list(Path("runs").iterdir())) == 1


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job/step",
            {"slurm/job/memory.max": "4096", "slurm/job/step/memory.max": "max"},
        ),
        ("3:cpu:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": "4096"}),
    ],
)
def test_a_memory_limit_is_found_in_any_group_above(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(devices, "_CGROUPS", tmp_path)
    monkeypatch.setattr(devices, "_MEMBERSHIP", tmp_path / "membership")
    assert devices._memory_limit.__wrapped__() == 4096
