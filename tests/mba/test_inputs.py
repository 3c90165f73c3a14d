"""Every form of input gives the same draws, and bad input names the study."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import metabook as mb
from metabook.data.draws.files import read_draws
from metabook.data.draws.posteriors import read_posteriors
from metabook.inference.libraries import dataset, make_idata

X = np.random.default_rng(1).normal([0, 5], [1, 2], (40, 2))
FRAME = pd.DataFrame(X, columns=["a", "b"])
GROUP = dataset({name: (("chain", "draw"), FRAME[name].to_numpy().reshape(4, 10)) for name in "ba"}, {})


def cmdstan(values, names="a,b", warmup=0, marker=True, chain=1, thin=1):
    def rows(x):
        return [",".join(["-7.5", "0.9", *map(repr, row.tolist())]) for row in x]

    settings = ["stan_version_major = 2", "model = trial_model", "method = sample (Default)"]
    settings += [
        f"  num_samples = {len(values) * thin}",
        f"  num_warmup = {warmup * thin or 1000}",
        f"  thin = {thin}",
    ]
    settings += [f"  save_warmup = {'true' if warmup else 'false (Default)'}", f"id = {chain}", "  seed = 7"]
    adapted = [
        "# Adaptation terminated",
        "# Step size = 0.9",
        "# Diagonal elements of inverse mass matrix:",
        "# 1, 2",
    ]
    lines = [
        *(f"# {line}" for line in settings),
        f"lp__,accept_stat__,{names}",
        *rows(np.full((warmup, values.shape[1]), 99.0)),
    ]
    return "\n".join(
        [*lines, *adapted * marker, *rows(values), "# ", "#  Elapsed Time: 0.1 seconds (Warm-up)", ""]
    )


def draws_of(posterior, var_names=("a", "b")):
    return read_posteriors({"S": posterior}, var_names=var_names)[2][0].values


WRITERS = {
    "netcdf.nc": lambda path: make_idata({"posterior": GROUP}).to_netcdf(path, engine="h5netcdf"),
    "dataset.nc": lambda path: GROUP.to_netcdf(path, engine="h5netcdf"),
    "plain.csv": lambda path: FRAME[["b", "a"]].to_csv(path),
    "semicolons.csv": lambda path: FRAME.to_csv(path, sep=";", decimal=",", index=False),
    "headless.csv": lambda path: np.savetxt(path, X, delimiter=","),
    "array.npy": lambda path: np.save(path, X),
    "chains.npy": lambda path: np.save(path, X.reshape(4, 10, 2)),
    "named.npz": lambda path: np.savez_compressed(path, b=X[:, 1], a=X[:, 0]),
    "unnamed.npz": lambda path: np.savez(path, X),
    "stan.csv": lambda path: path.write_text(cmdstan(X, warmup=7)),
    "windows.csv": lambda path: path.write_text(cmdstan(X, warmup=7), encoding="utf-16", newline="\r\n"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_files(tmp_path, name):
    WRITERS[name](tmp_path / name)
    np.testing.assert_allclose(draws_of(tmp_path / name), X, rtol=1e-12)
    assert mb.MBA([tmp_path / name], var_names=["a", "b"]).labels == (name.split(".")[0],)


def test_objects():
    tree, named = xr.DataTree.from_dict({"posterior": GROUP}), {"b": X[:, 1], "a": X[:, 0].tolist()}
    for posterior in (
        X,
        X.tolist(),
        FRAME.assign(chain=1, lp__=0),
        GROUP,
        tree,
        make_idata({"posterior": GROUP}),
        named,
    ):
        np.testing.assert_array_equal(draws_of(posterior), X)


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(
    st.integers(1, 4),
    st.integers(0, 9),
    st.booleans(),
    st.integers(1, 3),
    st.booleans(),
    st.integers(-30, 30),
)
def test_warm_up_is_never_pooled(tmp_path_factory, chains, warmup, marker, thin, joined, exponent):
    folder, values = tmp_path_factory.mktemp("stan"), X * 10.0**exponent
    texts = [
        cmdstan(part, "a,b", warmup, marker, i, thin) for i, part in enumerate(np.array_split(values, chains))
    ]
    for i, text in enumerate(["".join(texts)] if joined else texts):
        (folder / f"out_{i}.csv").write_text(text)
    for posterior in (folder, sorted(folder.iterdir())):
        np.testing.assert_array_equal(draws_of(posterior), values)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.sampled_from(["array.npy", "named.npz", "stan.csv"]), st.floats(0, 0.7))
def test_a_file_cut_short_is_never_read_in_silence(tmp_path_factory, name, share):
    WRITERS[name](path := tmp_path_factory.mktemp("cut") / name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises((mb.DataError, mb.MetabookWarning)):
        draws_of(path)


@settings(derandomize=True, deadline=None, max_examples=20, database=None)
@given(st.permutations(range(40)))
def test_a_long_table_in_any_order(order):
    table = FRAME.assign(city=["NA", "007"] * 20, dose=[1, 2] * 20, draw=range(40)).iloc[order]
    labels, names, found, about, _ = read_posteriors(table, "city")
    assert names == ("a", "b") and about["dose"].tolist() == [{"NA": 1, "007": 2}[label] for label in labels]
    np.testing.assert_allclose(found[labels.index("007")].values.mean(axis=0), X[1::2].mean(axis=0))


def test_a_misspelt_study_does_not_pass_for_an_exact_value():
    with pytest.warns(mb.MetabookWarning, match="one row in study 'Olso'"):
        read_posteriors(FRAME.assign(study=["Olso"] + ["Oslo"] * 39))


def test_a_long_file_with_moderators(tmp_path):
    rng = np.random.default_rng(1)
    parts = [pd.DataFrame({"site": f"S{j}", "dose": j, "x": rng.normal(2 * j, 1, 300)}) for j in range(5)]
    pd.concat(parts).to_csv(tmp_path / "long.csv", index=False)
    row = (
        mb.MBA(tmp_path / "long.csv", study="site", moderators="dose", tau=0.1)
        .fit(seed=1)
        .summary()
        .loc["beta[dose]"]
    )
    assert row["lower"] < 2 < row["upper"] and row["sd"] < 0.4


def test_vectors_match_across_stan_and_arviz(tmp_path):
    (tmp_path / "stan.csv").write_text(cmdstan(X, "beta.1,beta.2"))
    vector = dataset(
        {"beta": (("chain", "draw", "k"), X[None]), "other": (("chain", "draw"), X[None, :, 0])}, {}
    )
    _, names, found, _, _ = read_posteriors([vector, tmp_path / "stan.csv"], var_names="beta")
    assert names == ("beta[0]", "beta[1]") and np.array_equal(found[0].values, found[1].values)


def test_a_samplers_weight_is_a_parameter_and_a_row_number_is_not(tmp_path):
    posterior = GROUP.rename(b="weight")
    assert read_posteriors([posterior])[1] == ("weight", "a")
    assert np.ptp(read_posteriors([posterior], var_names="a")[2][0].weights) == 0
    FRAME.to_csv(tmp_path / "indexed.csv")
    assert read_posteriors([tmp_path / "indexed.csv"])[1] == ("a", "b")


def test_chains_are_not_studies(tmp_path):
    for chain in (1, 2):
        (tmp_path / f"out_{chain}.csv").write_text(cmdstan(X, chain=chain))
    with pytest.raises(mb.DataError, match="Chains of one CmdStan run.*'out_1', 'out_2'"):
        mb.MBA(sorted(tmp_path.iterdir()))


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Marker(tmp_path / "ran")])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", x=objects)
    (tmp_path / "c.csv").write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "b.npz", "c.csv"):
        with pytest.raises(mb.DataError, match=name):
            read_draws(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "bad, options, message",
    [
        (FRAME.mask(X[3, 1] == FRAME), {}, "'b' is missing .* draw 4"),
        (FRAME.assign(a=np.inf), {}, "'a' is missing or not a finite"),
        (FRAME.assign(b=2.0), {}, r"\['b'\] are constant"),
        (FRAME.rename(columns={"b": "c"}), {}, r"parameters are \['a', 'c'\]"),
        (FRAME[["a"]], {"var_names": ["a", "b"]}, "no parameter 'b'"),
        (X[:, 0], {}, "parameters are"),
        (X.T, {}, "transposed"),
        (X[:3], {}, "too few"),
        (FRAME.assign(b=2 * FRAME["a"]), {}, "linear function"),
        (FRAME.assign(weight=-1), {}, "negative weights"),
        (FRAME, {"transform": {"a": "log"}}, "'a' is not strictly inside"),
        (FRAME, {"study_priors": {"a": stats.expon()}}, "outside the support"),
        ({"estimate": [1, 2], "se": [1, -1]}, {}, "positive scale or se"),
        ({"estimate": [1, 2], "se": [3, 3]}, {"study_priors": {"Bad": stats.norm()}}, "no narrower"),
        ([1.0, 2.0], {"tau": 0}, "common effect needs a density"),
        ("absent.nc", {}, "no file"),
        (None, {}, "cannot be pooled"),
        ([[1, 2], [3]], {}, "cannot be read"),
    ],
)
def test_bad_input_names_the_study(bad, options, message):
    with pytest.raises(mb.DataError, match=message) as error:
        mb.MBA({"Good": FRAME.abs(), "Bad": bad}, density="normal", **options)
    assert "'Bad'" in str(error.value)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"density": "spline"}, "density="),
        ({"transform": "sqrt"}, "transform="),
        ({"mu": [stats.norm()]}, "mu= has 1"),
        ({"mu": stats.multivariate_normal([0, 0, 0])}, "3 dimensions"),
        ({"cov": stats.invwishart(5, np.eye(3))}, "dimension 2"),
        ({"cov": [[1, 2], [2, 1]]}, "positive definite"),
        ({"cov": np.eye(2), "tau": 1}, "not both"),
        ({"tau": stats.norm()}, "reaches outside"),
        ({"tau": "flat"}, "improper prior"),
        ({"lkj": 0}, "lkj="),
        ({"study_priors": {"C": stats.norm()}}, "study_priors= names"),
        ({"moderators": "dose", "study_data": {"study": ["A"], "dose": [1]}}, "no moderators in study 'B'"),
        ({"population": "t"}, "population="),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(mb.DataError, match=message):
        mb.MBA({"A": FRAME, "B": FRAME + 1}, **{"density": "normal"} | options)


def test_the_callers_draws_are_not_shared():
    mine = X.copy()
    model = mb.MBA([mine, X + 1], density="draws")
    mine[:] = 0
    np.testing.assert_array_equal(model.study_data.each[0].given.means, X)
