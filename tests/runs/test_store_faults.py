"""Stores that refuse, imitated in memory with the errors that their clients raise."""

import time
from pathlib import Path

import numpy as np
import pytest
from botocore.exceptions import ClientError
from fsspec.implementations.memory import MemoryFileSystem
from fsspec.registry import _registry
from s3fs.errors import translate_boto_error

import jaxboot as jb
from jaxboot._core import stores
from jaxboot._runs import storage
from jaxboot._runs.storage import as_place


class Buckets(MemoryFileSystem):
    """Like SeaweedFS, it makes any bucket that is written to."""

    protocol, root_marker, cachable = "oss", "", False

    @classmethod
    def _strip_protocol(cls, path):
        return path.removeprefix("oss://").strip("/")

    def pipe_file(self, path, value, mode="overwrite", **_):
        self.on_write(path, mode)
        super().pipe_file(path, value, mode=mode)


@pytest.fixture
def buckets(monkeypatch):
    monkeypatch.setitem(_registry, "oss", Buckets)
    monkeypatch.setattr(Buckets, "store", {})
    monkeypatch.setattr(Buckets, "pseudo_dirs", ["", "bkt"])
    monkeypatch.setattr(Buckets, "on_write", staticmethod(lambda *_: None), raising=False)
    monkeypatch.setattr(stores, "_FIRST_WAIT", 0.001)
    monkeypatch.setattr(storage, "RENEWAL_SECONDS", 0.01)

    def fail(error, when=lambda mode: True):
        calls = []

        def on_write(path, mode):
            calls.append(mode)
            if when(mode):
                raise error

        Buckets.on_write = staticmethod(on_write)
        return calls

    return fail


def s3_error(code, status):
    answer = {"Error": {"Code": code, "Message": code}}
    answer["ResponseMetadata"] = {"HTTPStatusCode": status}
    return translate_boto_error(ClientError(answer, "PutObject"))


def gcs_error(status):
    return type("HttpError", (Exception,), {"code": status})(f"No, {status}")


def result(key=0, count=20):
    return jb.bootstrap(np.arange(12.0) ** 1.5, n_resamples=count, key=key)


def wait_for(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_bucket_is_never_created(buckets):
    with pytest.raises(ValueError, match="no bucket 'btk'"), as_place("oss://btk/run").held():
        pass
    with pytest.raises(FileNotFoundError, match="no bucket 'btk'"):
        result().save("oss://btk/one.zip")
    assert not Buckets.store


def test_keys_need_not_see_their_bucket(buckets, monkeypatch):
    def info(self, path, **options):
        if path == "bkt":
            raise s3_error("403", 403)
        return MemoryFileSystem.info(self, path, **options)

    monkeypatch.setattr(Buckets, "info", info)
    monkeypatch.setattr(Buckets, "isfile", lambda self, path: path in self.store)
    as_place("oss://bkt/run").write("a", b"")
    assert "bkt/run/a" in Buckets.store


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (OSError("Forbidden: b/bkt/o\nme lacks storage.objects.create"), "storage.objects.create"),
        (gcs_error(401), "No, 401"),
        (s3_error("AuthorizationHeaderMalformed", 400), "Malformed"),
        (s3_error("XMinioStorageFull", 507), "StorageFull"),
    ],
)
def test_a_refusal_gives_its_cause_at_once(buckets, error, cause):
    calls = buckets(error)
    with pytest.raises(ValueError, match=f"Cannot write.*{cause}"), as_place("oss://bkt/r").held():
        pass
    assert len(calls) == 1


@pytest.mark.parametrize(
    "error",
    [
        *map(gcs_error, (429, 503)),
        s3_error("RequestTimeout", 400),
        s3_error("PreconditionFailed", 412),
        s3_error("ConditionalRequestConflict", 409),
        ConnectionResetError(),
    ],
)
def test_a_passing_fault_is_retried(buckets, error):
    calls = buckets(error, lambda _: len(calls) < 3)
    as_place("oss://bkt/run").write("a", b"")
    assert len(calls) == 3


def test_a_bare_412_means_that_another_run_came_first(buckets):
    calls = buckets(s3_error("PreconditionFailed", 412))
    with pytest.raises(storage.Busy), as_place("oss://bkt/run").held():
        pass
    assert calls == ["create"]


@pytest.mark.parametrize("failing", [2, 4])
def test_a_lease_outlives_one_refusal(buckets, failing):
    calls = buckets(PermissionError("Expired"), lambda _: len(calls) == failing)
    with as_place("oss://bkt/run").held():
        wait_for(lambda: len(calls) > failing + 2)
    assert not Buckets.store


def test_a_lapse_is_told(buckets, monkeypatch):
    monkeypatch.setattr(storage, "LEASE_SECONDS", 0)
    calls = buckets(PermissionError("Expired"), lambda _: len(calls) > 2)
    with pytest.warns(jb.JaxbootWarning, match="lapsed.*Expired"), as_place("oss://bkt/r").held():
        wait_for(lambda: len(calls) > 4)


def test_keys_that_cannot_overwrite_are_refused_before_any_work(buckets):
    buckets(PermissionError("Denied"), lambda mode: mode != "create")
    with pytest.raises(ValueError, match=r"not overwrite.*Denied"), as_place("oss://bkt/r").held():
        pytest.fail("The work began.")
    assert not Buckets.store


def test_save_treats_a_folder_as_on_a_disk(buckets, tmp_path):
    result().save(tmp_path)
    for file in tmp_path.iterdir():
        as_place("oss://bkt/run").write(file.name, file.read_bytes())
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result(key=1).save("oss://bkt/run")
    result(count=30).save("oss://bkt/run")
    assert jb.load("oss://bkt/run").n_resamples == 30
    result(key=1).save("oss://bkt/run/", overwrite=True)
    assert jb.load("oss://bkt/run").seed == 1
    assert len(Buckets.store) == 3


@pytest.mark.parametrize("url", ["s3:/bkt/x", "s3:bkt/x", "S3:\\\\bkt\\x"])
def test_a_misspelt_url_makes_no_folder(jaxboot, url):
    Path("d.csv").write_text("x\n1\n4\n2\n")
    for arguments in (["--data=d.csv", f"--out={url}"], [f"--data={url}"], [url]):
        assert "s3://bkt/x" in jaxboot("run", *arguments, status=2).stderr
    for call in (result().save, jb.load):
        with pytest.raises(ValueError, match="s3://bkt/x"):
            call(Path(url))
    assert [file.name for file in Path().iterdir()] == ["d.csv"]


def test_what_went_to_a_misspelt_url_still_opens(jaxboot):
    Path("s3:/bkt").mkdir(parents=True)
    result().save(Path("s3:/bkt/x").absolute())
    assert jb.load("s3:/bkt/x").n_resamples == 20
    result().save("r2:0.9.zip")
