"""The keys that choose a back end and a precision."""

from pathlib import Path

import fsspec
import jax
import numpy as np

import jaxboot as jb
from jaxboot._engine import run as engine
from jaxboot._runs import runner
from jaxboot._runs.storage import as_place


def test_a_config_chooses_float32_and_the_back_end(jaxboot, unsaved_plots, monkeypatch):
    Path("x.csv").write_text("x\n" + "\n".join(str(i / 7) for i in range(30)))
    shapes, block = set(), engine._block
    monkeypatch.setattr(engine, "_block", lambda *a, **k: shapes.add(k["shape"]) or block(*a, **k))
    settings = ["data.dtype=float32", "compute.backend=jax", "n_resamples=3000"]
    jaxboot("run", "--data=x.csv", *(f"--set={one}" for one in settings), "--out=run")
    result = jb.load("run")
    assert (result.replicates.dtype, result.backend) == (np.float32, "jax")
    assert len(shapes) == 1  # The first few replicates, a check on the code, share the program.


def test_a_number_that_float32_cannot_hold_is_refused(jaxboot):
    Path("x.csv").write_text("x\n1\n2\n3e40\n")
    outcome = jaxboot("run", "--data=x.csv", "--set=data.dtype=float32", status=2)
    assert "'x' holds 3e+40" in outcome.stderr


def test_a_cache_at_a_url_hits_in_the_next_run_and_may_have_subfolders(tmp_path):
    url, hits = f"memory://{tmp_path.name}/cache", []
    store = fsspec.filesystem("memory")
    store.pipe_file(f"{url}/xla_gpu_per_fusion_autotune_cache_dir/tmp/entry", b"")

    def listen(event, **_):
        hits.append(event.endswith("/cache_hits"))

    def hits_of_a_run():
        hits.clear()
        with runner._caching(as_place(url)):
            jax.jit(lambda x: 3 * x + 1)(np.float32(2))  # A new function, which JAX has not seen.
            Path(jax.config.jax_compilation_cache_dir, "subfolder").mkdir()
        return sum(hits), store.find(url)

    jax.monitoring.register_event_listener(listen)
    try:
        (first, stored), (second, afterwards) = hits_of_a_run(), hits_of_a_run()
    finally:
        jax.monitoring.unregister_event_listener(listen)
        store.rm(url, recursive=True)
    assert (first, second) == (0, 1)
    assert stored == afterwards
