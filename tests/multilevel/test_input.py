"""Groups and matrices as users have them, and the messages that their mistakes get."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import metabook as mb
from metabook.data.errors import collected_warnings
from metabook.multilevel.controls import shared_control_covariance
from metabook.multilevel.sampling import sampling_covariance

SCHOOLS = mb.datasets.school_calendars().head(16)
SE = np.sqrt(SCHOOLS["variance"].to_numpy())
COV = (0.5 * np.equal.outer(*[SCHOOLS["district"].to_numpy()] * 2) + 0.5 * np.eye(16)) * np.outer(SE, SE)
DISTRICTS = [11, 12, 18, 27, 56]
RELATED = pd.DataFrame(0.6 ** np.abs(np.subtract.outer(range(5), range(5))), DISTRICTS, DISTRICTS)
ARMS = pd.DataFrame(
    {
        "study": list("AAABC"),
        "events1": [20, 22, 19, 28, 25],
        "n1": [100] * 4 + [90],
        "events2": [34, 34, 34, 30, 27],
        "n2": [100] * 4 + [90],
    }
)


def schools(table=SCHOOLS, **options):
    return mb.Multilevel(table, **{"groups": "district"} | options)


def cautions(model):
    with collected_warnings():
        return " ".join(model.fit(seed=1).cautions)


def covariance(model):
    return sampling_covariance(model.study_data, model.options["rho"]).toarray()


def test_every_form_of_a_covariance_gives_the_same_model(tmp_path):
    labelled = pd.DataFrame(COV, SCHOOLS["study"], SCHOOLS["study"])
    shuffled = labelled.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2)
    shuffled.to_csv(tmp_path / "cov.csv")
    blocks = [COV[np.ix_(rows, rows)] for rows in SCHOOLS.groupby("district").indices.values()]
    for cov in (
        COV,
        COV.tolist(),
        sparse.csr_matrix(COV),
        pd.DataFrame(COV),
        shuffled,
        blocks,
        tmp_path / "cov.csv",
    ):
        np.testing.assert_allclose(covariance(schools(cov=cov)), COV)
    bare = schools(SCHOOLS.drop(columns="variance"), cov=COV).fit(seed=1)
    pd.testing.assert_frame_equal(bare.summary(), schools(rho=0.5).fit(seed=1).summary(), rtol=1e-6)


def test_a_covariance_follows_its_rows():
    with pytest.warns(mb.MetabookWarning, match="Left out study 'School 11.3'"):
        model = schools(
            SCHOOLS.assign(estimate=SCHOOLS["estimate"].mask(SCHOOLS.index == 2)), cov=COV, missing="drop"
        )
    rows = np.delete(np.arange(16), 2)[chosen := [9, 0, 2, 8, 1]]
    np.testing.assert_allclose(covariance(model.changed(chosen)), COV[np.ix_(rows, rows)])
    assert "disagrees" in cautions(schools(cov=COV[::-1, ::-1]))


def changed(matrix, at, value):
    matrix = np.array(matrix)
    matrix[at] = value
    return matrix


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"cov": changed(COV, ([4, 5], [5, 4]), 1)},
            "not positive definite in studies 'School 12.1', 'School 12.2'",
        ),
        ({"cov": changed(COV, (4, 5), 0)}, "not symmetric in studies 'School 12.1', 'School 12.2'"),
        ({"cov": changed(COV, (4, 5), np.nan)}, "not finite in study 'School 12.1'"),
        ({"cov": changed(COV, (4, 4), 0)}, "not positive in study 'School 12.1'"),
        ({"cov": COV[1:, 1:]}, "15 rows"),
        ({"cov": COV[0]}, "square"),
        ({"cov": COV, "rho": 0.2}, "not both"),
        ({"cov": "shared_control"}, "effect_sizes"),
        ({"rho": 1}, "inside"),
        ({"rho": "0.5"}, "inside"),
        ({"rho": -0.4}, "not positive definite in studies 'School 11.1'"),
        ({"groups": "county"}, "'county' is not a column"),
        ({"groups": "district/class"}, "'class' is not a column"),
        ({"groups": []}, "groups="),
        ({"tau": {"county": 0}}, "'district', 'within'"),
        ({"tau": {"district": 0, "tau[district]": 1}}, "at most once"),
        ({"tau": -1}, "standard deviation"),
        ({"tau": stats.norm()}, "reaches outside"),
        ({"tau": "jeffreys"}, "'weak'"),
        ({"tau": "flat", "moderators": "C(district)"}, r"too few groups.*tau\[district\]"),
        ({"correlations": RELATED}, "dictionary"),
        ({"correlations": {"school": RELATED}}, "'district'"),
        ({"correlations": {"district": RELATED.iloc[1:, 1:]}}, r"no row for the groups \['11'\]"),
        ({"correlations": {"district": 2 * RELATED}}, "not 1"),
        ({"correlations": {"district": RELATED * 0 + 1}}, "not positive definite"),
        ({"correlations": {"district": np.eye(4)}}, "which row is which"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(mb.DataError, match=message):
        schools(**options)


@pytest.mark.parametrize("blank", [None, np.nan, " "])
def test_a_missing_group_is_named_or_dropped(blank):
    table = SCHOOLS.astype({"district": object})
    table.loc[5, "district"] = blank
    with pytest.raises(mb.DataError, match="'district' is missing in study 'School 12.2'"):
        schools(table)
    with pytest.warns(mb.MetabookWarning, match="School 12.2"):
        assert len(schools(table, missing="drop").labels) == 15


def test_correlations_are_matched_by_label():
    mixed = RELATED.iloc[[3, 1, 4, 0, 2], [2, 0, 1, 4, 3]].rename(columns=str)
    for given in (mixed, RELATED.to_numpy()):
        model = schools(correlations={"district": given}).changed(np.arange(4, 12))
        np.testing.assert_allclose(model.study_data.levels[0].correlation, RELATED.iloc[1:4, 1:4])
    with pytest.raises(mb.DataError, match="which row is which"):
        schools(SCHOOLS[::-1], correlations={"district": RELATED.to_numpy()})


def test_nested_labels_are_local_and_crossed_ones_are_not():
    nested, crossed = (
        schools(groups=groups).study_data for groups in ("district/school", ["district", "school"])
    )
    assert len(nested.levels[1].labels) == 16 and len(crossed.levels[1].labels) == 4
    assert list(schools(groups="district/school", tau={"district/school": 0}).options["tau"]) == [
        "district",
        "school",
        "within",
    ]
    assert "100 effects from 17 studies" in repr(mb.Multilevel(mb.datasets.recidivism()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "district/school"}, "cannot tell tau[school] and tau[within] apart"),
        ({"groups": "study"}, "cannot tell tau[study] and tau[within] apart"),
        ({"groups": ["district", "copy"]}, "cannot tell tau[district] and tau[copy] apart"),
        ({"groups": "measure"}, "there is one group"),
        ({"moderators": "C(district)"}, "the moderators give each group its own mean"),
        ({"tau": "reference", "moderators": "district"}, 'Use tau="weak"'),
        ({"tau": 0}, "assumes a common effect"),
        ({"groups": "typed"}, "differ only in case"),
        ({"groups": ["district", "copy"], "correlations": {"copy": RELATED}}, ""),
        ({"groups": "district/school", "tau": {"within": 0}}, ""),
        ({"groups": ["district", "school"], "moderators": "year"}, ""),
    ],
)
def test_cautions_of_the_design(options, message):
    table = SCHOOLS.assign(copy=SCHOOLS["district"], typed=["Lee", "lee"] * 2 + ["Kim"] * 6 + ["Ng"] * 6)
    found = cautions(schools(table, **options))
    assert message in found and bool(found) == bool(message)


def test_a_shared_control_is_like_merging_the_arms():
    table = mb.effect_sizes(ARMS, "log_odds_ratio")
    assert 'cov="shared_control"' in cautions(mb.Multilevel(table))
    for cov in ("shared_control", shared_control_covariance(table)):
        fit = mb.Multilevel(table, cov=cov, tau=0).fit(seed=1)
        # metafor, with the arms merged
        np.testing.assert_allclose(np.exp(fit.summary().loc["mu", "median":]), [0.69, 0.50, 0.97], atol=0.01)
        assert not fit.cautions


def test_controls_are_shared_only_within_a_study_and_despite_a_zero_cell():
    table = ARMS.assign(events1=[0, 22, 19, 28, 25], events2=[34, 34, 30, 34, 27])
    with collected_warnings():
        cov = shared_control_covariance(mb.effect_sizes(table, "log_odds_ratio")).to_numpy()
    assert np.argwhere(np.triu(cov, 1)).tolist() == [[0, 1]]
    assert 1 / 34.5 + 1 / 66.5 < cov[0, 1] < 1 / 34 + 1 / 66


@pytest.mark.parametrize(
    "measure",
    [
        "log_odds_ratio",
        "log_risk_ratio",
        "risk_difference",
        "log_rate_ratio",
        "rate_difference",
        "mean_difference",
        "log_ratio_of_means",
        "hedges_g",
    ],
)
def test_the_shared_control_covariance_by_simulation(measure):
    rng, size, n = np.random.default_rng(1), 20_000, np.array([[300], [500], [400]])
    if "mean" in measure or measure == "hedges_g":
        truth = {"mean": np.array([[13.0], [12.5], [10.0]]), "sd": np.full((3, 1), 2.0), "n": n}
        drawn = {
            "mean": rng.normal(truth["mean"], 2 / n**0.5, (3, size)),
            "sd": 2 * (rng.chisquare(n - 1, (3, size)) / (n - 1)) ** 0.5,
            "n": n,
        }
    else:
        truth = {"events": n * np.array([[0.2], [0.5], [0.4]]), "time" if "rate" in measure else "n": n}
        events = (
            rng.poisson(truth["events"], (3, size))
            if "rate" in measure
            else rng.binomial(n, truth["events"] / n, (3, size))
        )
        drawn = truth | {"events": events}

    def rows(values, count):
        arms = {role: np.broadcast_to(x, (3, count)) for role, x in values.items()}
        table = {f"{role}1": x[:2].ravel() for role, x in arms.items()} | {
            f"{role}2": np.tile(x[2], 2) for role, x in arms.items()
        }
        with collected_warnings():
            return mb.effect_sizes(table | {"study": "A"}, measure)

    expected, found = (
        shared_control_covariance(rows(truth, 1)).to_numpy(),
        np.cov(rows(drawn, size)["estimate"].to_numpy().reshape(2, -1)),
    )
    assert abs(found[0, 1] - expected[0, 1]) < 4 * np.sqrt(
        (expected[0, 0] * expected[1, 1] + expected[0, 1] ** 2) / size
    )
