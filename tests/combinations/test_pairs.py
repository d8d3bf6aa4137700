"""Seeded combinations of statistic, scheme, design and request, held to what needs no oracle.

Every registered statistic and scheme takes part. One that needs options gets them in `support.py`.
"""

import os
import pickle
import re
import warnings
from dataclasses import dataclass, replace
from functools import cache
from types import FunctionType

import cloudpickle
import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot._core.layout import flatten
from jaxboot.schemes._registry import SCHEMES
from jaxboot.statistics._registry import STATISTICS
from support import DATA, SCHEME_OPTIONS, STATISTIC_OPTIONS, data_for

EVERYTHING = bool(os.environ.get("JAXBOOT_TEST_ALL"))
N_CASES = 2000 if EVERYTHING else 300
# Nearly all the time goes to the combinations that compile, so the quick suite has few of them.
SHARE_COMPILED = 0.1 if EVERYTHING else 0.03
# Blocks refuse strata and clusters, and plain functions refuse weights: a sixth of the cases.
MOST_REFUSED = 0.2
# The cautions that other draws can take across their limit.
OF_REPLICATES = re.compile("replicates tie|every replicate is the same|the bias is")
N, N_RESAMPLES = 120, 399
ROWS = np.arange(N)


def midrange(table):
    return np.sort(table, axis=0)[[len(table) // 4, -len(table) // 4]].mean(axis=0)


def log_mean(table, weights):
    return np.log(2 + np.asarray(weights) @ abs(np.asarray(table)))


def rows_again(key, table):
    return table[jax.random.randint(key, (len(table),), 0, len(table))]


OWN = {"np.mean": np.mean, "np.median": np.median, "midrange": midrange, "log_mean": log_mean}
# Options under which the scheme should agree with Efron's, and the statistic has one rate.
OPTIONS = SCHEME_OPTIONS | STATISTIC_OPTIONS | {"quantile": {"q": (0.3, 0.75)}}
OPTIONS |= {
    "m_out_of_n": {"m": 0.5},
    "subsample": {"m": 0.5},
    "parametric": {"sampler": rows_again},
}
COMPOSED = {
    "dict": {"mean": "mean", "tail": jb.statistics.Quantile(0.7)},
    "by": jb.statistics.By(ROWS % 7 % 2, "mean"),
    "dict by": jb.statistics.By(ROWS % 7 % 2, {"total": "total", "ratio": "ratio"}),
}


def scheme_of(name, design):
    if name != "replicate_weights":
        return SCHEMES.call(name, **OPTIONS.get(name, {}))
    design = {key: own for key, own in design.items() if key != "counts"}
    drawn = jb.resamples(ROWS, scheme="rao_wu", n_resamples=80, key=0, **design)
    return jb.schemes.ReplicateWeights(drawn.weights().T, drawn.scale)


def statistic_of(name, called=None):
    if name in COMPOSED:
        return COMPOSED[name]
    if name not in OWN:
        return STATISTICS.call(name, **OPTIONS.get(name, {}))
    if called is None and name.startswith("np."):
        return OWN[name]

    function = FunctionType(OWN[name].__code__, globals())
    function.__name__ = called or name
    return jb.statistics.weighted(function) if name == "log_mean" else function


@dataclass(frozen=True)
class Case:
    seed: int
    statistic: str
    scheme: str
    data: str
    design: tuple[str, ...]
    request: tuple[float, str, str]

    def run(self, called=None, **changes):
        """The result, and the warnings that it gave."""
        rng = np.random.default_rng(self.seed)
        x, y = rng.normal(size=N), rng.lognormal(sigma=0.7, size=N)
        table = np.column_stack([x, y * np.exp(x / 4)])
        table = table.round() if self.data == "tied" else table
        table[:, 1] *= rng.random(N) < 0.3 if self.data == "sparse" else 1
        table = data_for(self.statistic, table)
        if "omitted" in self.design:
            table[rng.random(N) < 0.1] = np.nan
        design = {"strata": ROWS // 40, "clusters": ROWS // 2, "weights": rng.uniform(1, 3, N)}
        design["counts"] = rng.integers(1, 3, N)
        options = {name: design[name] for name in self.design if name in design}
        if "crossed" in self.design:
            options["clusters"] = np.column_stack([ROWS // 4, ROWS * 7 % 29])
        options |= changes
        options["scheme"] = scheme_of(self.scheme, options)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", jb.JaxbootWarning)
            statistic = statistic_of(self.statistic, called)
            result = jb.bootstrap(
                table,
                statistic,
                n_resamples=N_RESAMPLES,
                key=self.seed,
                nan_policy="omit",
                **options,
            )
        return result, [str(one.message) for one in caught]


@cache
def compiles(name):
    """Whether a statistic under Efron's scheme, or any under a scheme, may need a program."""
    from jaxboot._engine.intake import as_samples
    from jaxboot._engine.problem import Problem
    from jaxboot._engine.run import Execution

    # A prior's atoms are native for the mean, but not for half of the statistics.
    if name in {"dirichlet_process", "muliere_secchi"}:
        return True
    if name in {"jackknife", "replicate_weights", *COMPOSED}:
        return False
    statistic, scheme = ("mean", name) if name in SCHEMES else (name, "efron")
    chosen = jb.statistics._registry.as_statistic(statistic_of(statistic))
    samples = as_samples(data_for(statistic, DATA), chosen)[0]
    job = Problem(samples, chosen, SCHEMES.call(scheme, **OPTIONS.get(scheme, {}))).job
    return bool(Execution().origin(job, 9)[0])


@cache
def case_of(seed):
    rng = np.random.default_rng([1, seed])

    def pick(choices):
        return choices[rng.integers(len(choices))]

    statistics, schemes = [*STATISTICS, *OWN, *COMPOSED], list(SCHEMES)
    slow = pick([statistics, schemes, schemes, schemes]) if rng.random() < SHARE_COMPILED else None
    statistic, scheme = (
        pick([name for name in names if compiles(name) == (names is slow)] or names)
        for names in (statistics, schemes)
    )
    features = "strata", "clusters", "weights", "counts", "omitted"
    design = tuple(name for name in features if rng.random() < 0.2)
    request = (
        pick([0.8, 0.9]),
        pick(["auto", "best", "best"]),
        pick(["two-sided"] * 3 + ["less", "greater"]),
    )
    data = pick(["skewed", "tied", "sparse"])
    design += ("crossed",) * (design in {(), ("weights",)} and rng.random() < 0.1)
    return Case(seed, statistic, scheme, data, design, request)


@cache
def outcome(case):
    """The result and its warnings; or None for a refusal, which must name a remedy."""
    try:
        return case.run()
    except (TypeError, ValueError) as error:
        if not re.search(r"\. (Use|Pass|Write|Model|Merge) ", str(error)):
            raise
    return None


def answer(case, result):
    """The interval, and all that is said against it and its result, without the labels."""
    with warnings.catch_warnings(action="ignore", category=jb.JaxbootWarning):
        interval = result.interval(*case.request)
    said = [note for note in (*result.notes, *interval.notes) if "may cover" in note]
    said = [note.replace("a subgroup has only", "there are only") for note in said]
    for label in sorted((one for one in result.labels if ": " in one), key=len, reverse=True):
        said = [note.replace(label, "label") for note in said]
    return interval, [re.sub(r"^(?!The ).*?: | for .*? may| '[\w ]+' ", " ", note) for note in said]


def ends(interval):
    return np.array(list(map(flatten, interval)))


def variants(case, result, folder):
    """What must change nothing."""
    yield "pickling", pickle.loads(cloudpickle.dumps(result))
    if "dict" not in case.statistic:  # A transform has one method for all its values.
        yield "an identity transform", result.transform(lambda value: value)
    yield "selecting all", result.select(range(len(result.labels)))
    result.save(folder / "saved.zip")
    has_code = any(map(callable, OPTIONS.get(case.scheme, {}).values()))
    code = {"scheme": result.scheme, "statistic": statistic_of(case.statistic)} if has_code else {}
    yield "saving", jb.load(folder / "saved.zip", **code)
    if case.statistic in {"midrange", "log_mean"}:
        name = list(STATISTICS)[case.seed % len(list(STATISTICS))]
        yield "a new name", case.run(called=name)[0]
    # With any weights, the omitted rows of strata or clusters are a domain.
    is_domain = "omitted" in case.design and {"strata", "clusters"} & set(case.design)
    is_total = case.statistic in {"total", "dict by"}
    if "weights" not in case.design and not (is_domain or (is_total and "omitted" in case.design)):
        yield "constant weights", case.run(weights=np.full(N, 1 if is_total else 2.5))[0]
    if "counts" not in case.design:
        yield "counts of 1", case.run(counts=np.ones(N))[0]


@pytest.mark.parametrize("seed", range(N_CASES))
def test_what_should_change_nothing_changes_nothing(seed, tmp_path):
    if not outcome(case := case_of(seed)):
        return
    result, _ = outcome(case)
    expected, cautions = answer(case, result)
    with warnings.catch_warnings(action="ignore", category=jb.JaxbootWarning):
        others = dict(variants(case, result, tmp_path))
    for change, other in others.items():
        found, said = answer(case, other)
        assert found.method == expected.method, (change, case)
        differences = set(said) ^ set(cautions)
        slack = 1e-4 * flatten(result.standard_error) + 1e-12
        ours, theirs = other._flat, result._flat
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, equal_nan=True):
            # Other draws. An end of a discrete law may also step to the next of its values.
            errors = np.hypot(ends(expected.monte_carlo_error), ends(found.monte_carlo_error))
            slack = slack + 5 * errors + steps(result)
            differences = {note for note in differences if not OF_REPLICATES.search(note)}
        assert not differences, (change, case)
        with np.errstate(invalid="ignore"):
            assert not (abs(ends(found) - ends(expected)) > slack).any(), (change, case)
        assert (np.isnan(ends(found)) == np.isnan(ends(expected))).all(), (change, case)


def steps(result):
    """For each component, the widest gap among the central values of its replicates."""
    ordered = np.sort(result._flat, axis=0)
    return np.nan_to_num(np.diff(ordered[2:-2], axis=0)).max(axis=0)


@pytest.mark.parametrize("seed", range(N_CASES))
def test_a_valid_pair_has_about_efrons_error_and_surrounds_its_estimate(seed):
    case = case_of(seed)
    efron = outcome(replace(case, scheme="efron"))
    if not (outcome(case) and efron) or outcome(case)[1] or efron[1]:
        return
    (result, _), (efron, _) = outcome(case), efron
    # A statistic with few values has an error that jumps with the least change in their chances.
    slack, errors = (
        np.maximum(steps(result), steps(efron)) + 1e-12,
        (result.standard_error, efron.standard_error),
    )
    ours, theirs = map(flatten, errors)
    near = np.maximum(ours, theirs) <= 1.7 * np.minimum(ours, theirs) + slack / 2
    is_told = np.isinf(ours) & any("are infinite" in note for note in result.notes)
    assert (near | is_told | (steps(efron) == 0)).all(), case
    low, high = ends(answer(replace(case, request=(0.95, "best", "two-sided")), result)[0])
    assert (
        (low - slack <= flatten(result.estimate)) & (flatten(result.estimate) <= high + slack)
    ).all(), case


def test_few_are_refused_or_warned_of_and_every_name_takes_part():
    cases = list(map(case_of, range(N_CASES)))
    ran = [case for case in cases if outcome(case)]
    assert len(ran) >= (1 - MOST_REFUSED) * len(cases)
    assert sum(not outcome(case)[1] for case in ran) >= 2 / 3 * len(cases)
    names = {name for name in (*STATISTICS, *SCHEMES) if EVERYTHING or not compiles(name)}
    assert names <= {name for case in ran for name in (case.statistic, case.scheme)}
