"""Random NumPy and pandas programs keep their meaning."""

import jax
import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxboot as jb
from function_reference import MASK, B, N, assert_keeps_meaning, taken
from jaxboot.statistics import Function
from support import drawn_rows


def in_place(method):
    def step(a, other):
        a = a.copy()
        getattr(a, method)(*([] if method == "sort" else [len(a) // 2]))
        return a

    return step


def assigned(a, other):
    a[other > other[0]] = a[-1]
    return a


def incremented(a, other):
    a += a[::-1].copy()
    return a


ARRAY_STEPS = [
    in_place("sort"),
    in_place("partition"),
    assigned,
    incremented,
    lambda a, other: a * a,
    lambda a, other: a + other,
    lambda a, other: a // (other % 3),
    lambda a, other: a % (other + 1),
    lambda a, other: a[np.abs(other % 7).astype(int)],
    lambda a, other: np.where(other > other.mean(), a, a[0]),
    lambda a, other: a.cumsum(dtype=a.dtype),
    lambda a, other: a.astype(np.int16) << 9,
    lambda a, other: a == np.roll(a, 1),
]
ENDS = [
    lambda a, other: a.mean(),
    lambda a, other: a[:5].sum(),
    lambda a, other: a[other >= other[1]].max(),
    lambda a, other: a @ np.arange(len(a)),
]
FRAME_STEPS = [
    lambda d: d.sort_values("a", kind="stable"),
    lambda d: d.drop_duplicates("text"),
    lambda d: d.__setitem__("a", d.pop("a").to_numpy()[::-1]) or d,
    lambda d: d[d["b"] >= d["b"].iloc[0]],
    lambda d: d.loc[d["mask"] | (d.index == d.index[0])],
    lambda d: d.assign(a=d["a"] * d["a"]),
    lambda d: d.assign(a=d["a"].astype("int64") // (d["text"].str.len() + 1)),
    lambda d: d.assign(a=d.groupby("text")["a"].transform("max")),
    lambda d: d.iloc[::-2],
]
TYPES = st.sampled_from(["?", "i1", "u1", "i4", "i8", "u8", "f8"])


def column(seed, dtype):
    generator = np.random.default_rng(seed)
    if dtype == "f8":
        return generator.normal(size=N) * 20
    small = generator.integers(0, 2 if dtype == "?" else 100, N).astype(dtype)
    return small + np.array(2**61, dtype) if dtype[-1] == "8" and seed % 2 else small


def works_in_python(function, parts):
    try:
        with np.errstate(all="ignore"):
            rows = [np.arange(N), *drawn_rows(N, B, key=3)]
            return np.isfinite([float(function(*taken(parts, one))) for one in rows]).all()
    except (TypeError, ValueError):
        return False


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from(ARRAY_STEPS), max_size=3),
    st.sampled_from(ENDS),
    TYPES,
    TYPES,
    st.integers(0, 99),
)
def test_numpy_programs(steps, end, first, second, seed):
    def program(a, other):
        for step in steps:
            a = step(a, other)
        return end(a, other)

    data = column(seed, first), column(seed + 1, second)
    if works_in_python(program, data):
        assert_keeps_meaning(program, data)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(FRAME_STEPS), max_size=3), TYPES, TYPES, st.integers(0, 99))
def test_pandas_programs(steps, first, second, seed):
    def program(d):
        for step in steps:
            d = step(d)
        return d["a"].iloc[:7].mean()

    text = np.array(["a", "bb", "ccc"])[column(seed, "u1") % 3]
    frame = pd.DataFrame({"a": column(seed, first), "b": column(seed + 1, second)})
    assert_keeps_meaning(program, frame.assign(text=text, mask=MASK))


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(ARRAY_STEPS[:8]), max_size=2), TYPES, st.integers(0, 99))
def test_numpy_programs_that_must_be_compiled_are_right_or_refused(steps, dtype, seed):
    def program(a, other):
        for step in steps:
            a = step(a, other)
        return a[:5].mean()

    data = column(seed, dtype), column(seed + 1, "i4")
    if not works_in_python(program, data):
        return
    try:
        with jax.enable_x64(True):
            found = jax.jit(lambda key: jb.replicate(key, data, program, "efron", B, paired=True))(
                3
            )
    except TypeError as error:
        assert "cannot be used under jit" in str(error)  # noqa: PT017
    else:
        expected = jb.bootstrap(
            data, Function(program, compile=False), paired=True, key=3, n_resamples=B
        )
        np.testing.assert_allclose(found, expected.replicates, rtol=1e-9)
