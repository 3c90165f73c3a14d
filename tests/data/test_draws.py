"""Every form of input gives the same draws, and files are read as the programs that wrote them define them."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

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


def stan_file(path, mean=0.0, seed=1, id=0, data="data.json", method="sample", header="lp__,theta", rows=400):
    """A CmdStan file of one parameter. Its draws depend on the file's name."""
    rng = np.random.default_rng(list(f"{path.parent.name}{path.name}".encode()))
    others = "-1," * header.count(",")
    lines = [
        "# stan_version_major = 2",
        "# model = m_model",
        f"# method = {method}",
        f"# id = {id}",
        "# data",
    ]
    lines += [
        f"#   file = {data}",
        "# random",
        f"#   seed = {seed}",
        "# output",
        f"#   file = {path.name}",
        header,
    ]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines + [f"{others}{x}" for x in rng.normal(mean, 1, rows)]) + "\n")
    return path


def read(posteriors, **options):
    _, names, found, _, notes = read_posteriors(posteriors, **options)
    return names, found, " ".join(notes), " ".join({c for p in found for c in p.cautions})


def test_chains_with_the_default_id_get_a_caution(tmp_path):
    files = [stan_file(tmp_path / f"run/chain{i}.csv", seed=100 + i) for i in range(3)]
    with pytest.warns(mb.MetabookWarning, match="chains of one run"):
        assert "counted 3 times" in mb.MBA(files, tau=0.5).fit(seed=1).sentence()


@pytest.mark.parametrize("seeds", [(1, 1, 1), (1, 2, 3)])
def test_studies_that_each_read_data_json_are_pooled(tmp_path, seeds):
    files = [stan_file(tmp_path / f"run/s{i}.csv", i, seed, id=i + 1) for i, seed in enumerate(seeds)]
    _, found, notes, cautions = read(files)
    assert len(found) == 3 and not cautions and "taken as separate studies" in notes


def test_the_chains_of_several_studies_are_not_studies(tmp_path):
    files = [stan_file(tmp_path / f"s{i}/out_{j}.csv", 2 * i, id=j) for i in range(3) for j in (1, 2, 3, 4)]
    with pytest.raises(mb.DataError, match="Chains of one CmdStan run"):
        read(files)
    _, found, _, cautions = read(sorted(tmp_path.iterdir()))
    assert [np.bincount(p.chain).tolist() for p in found] == [[400] * 4] * 3 and not cautions


def test_similar_studies_are_not_taken_for_chains(tmp_path):
    means = np.random.default_rng(1).normal(size=20)  # one true effect, and sampling error alone
    assert not read([stan_file(tmp_path / f"run/s{i}.csv", mean, i) for i, mean in enumerate(means)])[3]


@pytest.mark.parametrize(
    "second, message",
    [({"data": "other.json"}, "different data"), ({"mean": 9, "seed": 2}, "standard deviations apart")],
)
def test_a_folder_with_runs_on_different_data_is_refused(tmp_path, second, message):
    stan_file(tmp_path / "S/a.csv")
    stan_file(tmp_path / "S/b.csv", **second)
    with pytest.raises(mb.DataError, match=f"Study 'S'.*{message}"):
        read([tmp_path / "S"])


@pytest.mark.parametrize("rows", [1, 30])
def test_an_optimiser_gives_no_posterior(tmp_path, rows):
    with pytest.raises(mb.DataError, match="no posterior"):
        read([stan_file(tmp_path / "S/a.csv", method="optimize", rows=rows)])
    with pytest.raises(mb.DataError, match="no posterior"):
        read([pd.DataFrame({"lp__": [-5.0], "theta": [0.2]})])


@pytest.mark.parametrize(
    "method, header, kept, note",
    [
        ("pathfinder", "lp_approx__,lp__,path__,theta", 400, "Pathfinder approximation"),
        ("laplace", "log_p__,log_q__,theta", 400, "Laplace approximation"),
        ("variational", "lp__,log_p__,log_g__,theta", 399, "ADVI approximation"),
        ("generate_quantities", "theta", 400, ""),
    ],
)
def test_stans_other_methods(tmp_path, method, header, kept, note):
    names, [found], notes, _ = read([stan_file(tmp_path / "S/a.csv", method=method, header=header)])
    assert names == ("theta",) and len(found.values) == kept and note in notes and bool(note) == bool(notes)


def test_what_lies_beside_the_chains_is_left_out(tmp_path):
    chains = [stan_file(tmp_path / f"S/chain_{i}.csv", id=i) for i in (1, 2)]
    expected = read({"S": chains})[1][0].values
    (tmp_path / "S/profile.csv").write_text("name,thread_id,total_time\nlik,1,0.2\n")
    (tmp_path / "S/._chain_1.csv").write_bytes(b"\0\5\x16\7\0\2\0\0Mac OS X")
    np.testing.assert_array_equal(read({"S": sorted((tmp_path / "S").iterdir())})[1][0].values, expected)
    (tmp_path / "S/summary.csv").write_text("name,Mean\ntheta,0.1\n")
    stan_file(tmp_path / "S/inits.csv", method="pathfinder", header="lp_approx__,lp__,theta")
    stan_file(tmp_path / "S/gradients.csv", header="lp__,accept_stat__,theta,p_theta,g_theta")
    _, [found], notes, _ = read([tmp_path / "S"])
    np.testing.assert_array_equal(found.values, expected)
    assert all(name in notes for name in ("profile", "summary", "inits", "gradients"))


def coda(folder, chain="CODAchain{}.txt", index="CODAindex.txt"):
    """X as two chains, thinned by 5, with JAGS's deviance."""
    (folder / index).write_text("deviance 1 20\na 21 40\nb 41 60\n")
    for i, part in enumerate(np.split(X, 2), 1):
        columns = [part.sum(axis=1), *part.T]
        lines = (f"{1001 + 5 * j}  {x}\n" for column in columns for j, x in enumerate(column))
        (folder / chain.format(i)).write_text("".join(lines))
    return [folder / chain.format(i) for i in (1, 2)], folder / index


@pytest.mark.parametrize("names", [(), ("coda{}.txt", "codaIndex.txt"), ("jags{}.out", "jags.ind")])
def test_coda(tmp_path, names):
    chains, index = coda(tmp_path, *names)
    for source in (chains, index, tmp_path, [*chains, index]):
        found_names, [found], _, _ = read({"S": source})
        assert found_names == ("a", "b") and found.chain.tolist() == [0] * 20 + [1] * 20
        np.testing.assert_array_equal(found.values, X)
    assert "share a CODA index" in read(chains)[3]
    chains[0].write_text(chains[0].read_text()[:500])
    with pytest.raises(mb.DataError, match="does not fit its index"):
        read({"S": chains})
    index.unlink()
    with pytest.raises(mb.DataError, match="index was not found"):
        read([chains[1]])


@pytest.mark.parametrize("other", [("beta.1", "beta.2"), ("beta[0]", "beta[1]"), ("beta.1.", "beta.2.")])
@pytest.mark.parametrize("var_names", [None, "beta", ["beta[2]"], ["beta[1]"]])
def test_elements_are_matched_by_position(other, var_names):
    studies = {
        "other": pd.DataFrame(X, columns=other).iloc[:, ::-1],
        "R": pd.DataFrame(X, columns=["beta[1]", "beta[2]"]),
    }
    _, found, _, cautions = read(studies, var_names=var_names)
    np.testing.assert_array_equal(found[0].values, found[1].values)
    # Only the user can settle a name that both studies have, with two meanings.
    assert bool(cautions) == (other[0] == "beta[0]" and var_names == ["beta[1]"])


def test_a_matrix_matches_whatever_its_order():
    values = np.random.default_rng(1).normal(size=(1, 40, 2, 3))
    stan = {f"b.{i + 1}.{j + 1}": values[0, :, i, j] for j in range(3) for i in range(2)}
    _, found, _, _ = read([dataset({"b": (("chain", "draw", "i", "j"), values)}, {}), pd.DataFrame(stan)])
    np.testing.assert_array_equal(found[0].values, found[1].values)


def test_log_densities_are_parameters_only_on_request():
    frame = FRAME.assign(
        lprior=X[:, 0] ** 2, deviance=X[:, 1] ** 2, **{"log_lik[1]": -X[:, 1], "it": range(0, 200, 5)}
    )
    assert read([frame])[0] == ("a", "b") and read([frame], var_names="deviance")[0] == ("deviance",)


def test_chains_are_numbered():
    numbers = np.repeat(range(4), 10)
    stacked = GROUP.stack(sample=("chain", "draw"))
    for source in (
        GROUP,
        stacked,
        X.reshape(4, 10, 2),
        {"x": X.reshape(4, 10, 2)},
        FRAME.assign(**{".chain": numbers + 1}),
    ):
        np.testing.assert_array_equal(read([source])[1][0].chain, numbers)
    assert read([FRAME])[1][0].chain is None


def test_gzip_and_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    (tmp_path / "stan.csv.gz").write_bytes(gzip.compress(cmdstan(X, warmup=7).encode()))
    FRAME.to_csv(tmp_path / "plain.csv.gz")
    for source in ("~/stan.csv.gz", "~/plain.csv.gz", ["~/stan.csv.gz"], "~"):
        np.testing.assert_array_equal(draws_of(source), X)
