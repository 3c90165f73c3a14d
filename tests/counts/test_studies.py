"""The simulation studies of counts and priors still run."""

from benchmarks.studies import counts_calibration, counts_rare_events, priors_comparison


def test_calibration(tmp_path):
    table = counts_calibration.run(2, "tiny", tmp_path, 1)
    assert table["estimator"].nunique() == 6 and not table["failed"].any()


def test_rare_events(tmp_path):
    [row] = counts_rare_events.run(3, "tiny", tmp_path, 1).itertuples()
    assert row.bias_normal > row.bias_exact and not row.untrusted


def test_priors(tmp_path):
    table = priors_comparison.run(3, "tiny", tmp_path, 1).set_index(["quantity", "estimator"]).loc["mu"]
    assert table["width"].idxmin() == "common effect" and table["width"].idxmax() == "reference"
