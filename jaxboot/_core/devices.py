"""Running kernels: precision, padded sizes, compilation, memory and threads."""

from __future__ import annotations

import functools
import inspect
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxboot._core.tracing import uses_lapack
from jaxboot_kernels import native
from jaxboot_kernels.base import platforms
from jaxboot_kernels.base.arrays import is_traced
from jaxboot_kernels.base.x64 import call_wide

T = TypeVar("T")
R = TypeVar("R")

# XLA keeps to 256-bit vectors unless told; a CPU without wider ones ignores this.
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
_ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
# What an accelerator that does not say is taken to have: as little as a small GPU.
_UNSTATED_BYTES = 4 * 2**30
_CGROUPS, _MEMBERSHIP = "/sys/fs/cgroup", "/proc/self/cgroup"

_settings: Any = jax.config
# Whether `precision` turned 64-bit types on inside a caller's trace.
_widened = ContextVar("widened", default=False)
# None, except in the threads of a `map_in_threads`, which share a note of which programs call
# LAPACK. In jaxlib 0.10 a batched LAPACK call holds a thread of XLA's pool while it waits for the
# others, so as many such programs at once as there are cores hang. They run one at a time.
_pool: ContextVar[dict[Any, bool] | None] = ContextVar("pool", default=None)
_one_at_a_time = threading.Lock()
with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


@contextmanager
def precision(dtype: Any) -> Iterator[None]:
    """The scope in which JAX computes in `dtype`. It holds for the current thread alone."""
    if np.dtype(dtype) != np.float64 or _settings.jax_enable_x64:
        yield
        return
    with _widening(in_trace()), jax.enable_x64(True):
        yield


@contextmanager
def _widening(state: bool) -> Iterator[None]:
    token = _widened.set(state)
    try:
        yield
    finally:
        _widened.reset(token)


def in_trace(*trees: Any) -> bool:
    """Whether this runs under a caller's `jit`, `vmap` or the like, even on constants alone."""
    if is_traced(*trees):
        return True
    # The first operation of a process costs more than a small job does.
    under_any = get_opaque_trace_state() != _UNTRACED
    return under_any and is_traced(jax.lax.stop_gradient(np.float32(0)))


def outside_trace(function: Callable[[], R]) -> R:
    """Call `function` on concrete values: under a trace, in a new thread, which has none."""
    if not in_trace():
        return function()
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(_with_placement(function)).result()


def _with_placement(function: Callable[..., R]) -> Callable[..., R]:
    """`function`, for another thread to call with this one's device and back end."""
    device, backend = _settings.jax_default_device, platforms.choice.value

    def call(*arguments: Any) -> R:
        with jax.default_device(device), platforms.choice(backend):
            return function(*arguments)

    return call


def padded_size(n: int) -> int:
    """Round `n` up to one of a few sizes, so that data sets of like size share compiled code.

    Two sizes to an octave while compiling costs more than running, then eight.
    """
    if n <= 24:
        return 24
    step = 2 ** ((n - 1).bit_length() - (2 if n <= 2048 else 4))
    return -(-n // step) * step


def default_device() -> Any:
    """The device that JAX would use here."""
    return all_devices()[0]


def user_chose_device() -> bool:
    """Whether `jax.default_device` is in force."""
    return _settings.jax_default_device is not None


def all_devices() -> list[Any]:
    """The devices to share work over: every local one, unless the user has chosen a default."""
    chosen = _settings.jax_default_device
    return (
        jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]
    )


def compiled(
    function: Callable[..., R], *static_argnames: str, one_core: bool = False
) -> Callable[..., R]:
    """`jax.jit`, with the CPU's tuning wherever JAX allows it: outside any other trace.

    `one_core` is for a program that every core runs a copy of: splitting its loops only costs time.
    """
    tuning = {**_CPU_OPTIONS, **(_ONE_CORE if one_core else {})}
    nested = jax.jit(function, static_argnames=static_argnames)
    tuned = jax.jit(function, static_argnames=static_argnames, compiler_options=tuning)

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> R:
        if _widened.get():
            named = inspect.signature(function).bind(*arguments, **options).arguments
            fixed = {name: named.pop(name) for name in static_argnames if name in named}
            with _widening(False):
                return call_wide(lambda inputs: nested(**inputs, **fixed), named)
        if in_trace(arguments, options) or default_device().platform != "cpu":
            return nested(*arguments, **options)
        if (calls_lapack := _pool.get()) is not None and jax.__version_info__ < (0, 12):
            if function not in calls_lapack:
                calls_lapack[function] = uses_lapack(tuned.trace(*arguments, **options).jaxpr)
            if calls_lapack[function]:
                with _one_at_a_time:
                    return jax.block_until_ready(tuned(*arguments, **options))
        return tuned(*arguments, **options)

    return call


@functools.cache
def _memory_limit() -> int | None:
    """The bytes that the control groups allow."""
    limits = _cgroup_numbers("memory", ["memory.max"], ["memory.limit_in_bytes"])
    return min((limit for limit, *_ in limits), default=None)


@functools.cache
def _core_limit() -> int | None:
    """The cores' worth of time that the control groups allow, rounded up."""
    quotas = _cgroup_numbers("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return min((-(-allowed // period) for allowed, period in quotas if allowed > 0), default=None)


def _cgroup_numbers(controller: str, unified: list[str], legacy: list[str]) -> Iterator[list[int]]:
    """A controller's limits, from the process's control group and each above it, since all apply.

    Containers and Slurm set them. `unified` names the files in cgroups v2, and `legacy` in v1.
    """
    try:
        lines = _read(_MEMBERSHIP).splitlines()
    except OSError:
        lines = ["0::/"]
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and controller not in controllers.split(","):
            continue
        names, steps = legacy if controllers else unified, group.rstrip("/").split("/")
        for depth in range(len(steps)):
            folder = "/".join([f"{_CGROUPS}/{controllers}", *steps[1 : depth + 1]])
            with suppress(OSError, ValueError):  # "max" is no limit.
                yield [int(word) for name in names for word in _read(f"{folder}/{name}").split()]


def _read(path: str) -> str:
    """A small file's text. Every first call waits for it, and `open` is several times slower."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return os.fsdecode(os.read(descriptor, 2**16))
    finally:
        os.close(descriptor)


def host_memory() -> int:
    """Bytes of main memory, or the container's limit if that is lower."""
    try:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return 16 * 2**30
    return min(total, _memory_limit() or total)


def device_memory(device: Any = None) -> int:
    """Bytes that JAX may use on `device`."""
    device = device or default_device()
    stated = (device.memory_stats() or {}).get("bytes_limit")
    return stated or (host_memory() if device.platform == "cpu" else _UNSTATED_BYTES)


def check_fits(what: str, n_bytes: float, remedy: str, device: Any = None) -> None:
    """Refuse work that needs more memory than `device` (by default the host) has."""
    available = device_memory(device) if device else host_memory()
    if n_bytes > 0.8 * available:
        share = ", of which 80% may be used" if n_bytes <= available else ""
        raise ValueError(
            f"{what} would take {n_bytes / 1e9:,.1f} GB, and there are {available / 1e9:,.1f} GB"
            f"{share}. {remedy}"
        )


def worker_count(device: Any = None) -> int:
    """Threads to dispatch from: a small chunk uses one core, and two keep an accelerator busy."""
    on_cpu = (device or default_device()).platform == "cpu"
    return host_threads() if on_cpu or _pool.get() is not None else 2


def host_threads() -> int:
    """Threads for work on the host; 1 inside such a thread, so that pools do not nest."""
    return min(core_count(), 32) if _pool.get() is None else 1


def core_count() -> int:
    """The cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _core_limit() or 2**31)


def map_in_threads(
    function: Callable[[T], R], items: Iterable[T], workers: int | None = None
) -> Iterator[R]:
    """`map`, in order, a few items ahead, under the caller's precision, device and back end.

    `function` should wait for its result, with `np.asarray` say, or nothing bounds the queue.
    """
    workers = workers or host_threads()
    if workers == 1:
        yield from map(function, items)
        return
    yield from _in_pool(function, items, workers, 2 * workers)


def one_ahead(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """`map`, with the next answer made in another thread while the caller works on this one."""
    alone = len(items) < 2 or host_threads() == 1
    return map(function, items) if alone else _in_pool(function, items, 1, 1)


def _in_pool(
    function: Callable[[T], R], items: Iterable[T], workers: int, ahead: int
) -> Iterator[R]:
    x64, abandoned = _settings.jax_enable_x64, threading.Event()
    calls_lapack: dict[Any, bool] = {}
    function = _with_placement(function)

    def scoped(item: T) -> R:
        _pool.set(calls_lapack)
        native.abandoned.set(abandoned)
        with jax.enable_x64(x64):
            return function(item)

    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[R]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(scoped, item))
                if len(pending) > ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)
