"""The normal approximation beside the exact likelihood as events get rare, and the caution that tells them apart."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import metabook as mb
from metabook.data.errors import collected_warnings

REPLICATIONS, FULL = 200, 5000
STUDIES, TAU = 10, 0.3


def replicate(risk: float, mu: float, seed: list[int]) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    n, baseline = rng.integers(50, 250, STUDIES), rng.normal(special.logit(risk), 0.5, STUDIES)
    treated = rng.binomial(n, special.expit(baseline + rng.normal(mu, TAU, STUDIES)))
    table = {"events1": treated, "n1": n, "events2": rng.binomial(n, special.expit(baseline)), "n2": n}
    with collected_warnings():
        normal = mb.RandomEffects(mb.effect_sizes(table, "log_odds_ratio"), mu="weak", tau="weak").fit(seed=1)
        exact = mb.Counts(table, "log_odds_ratio").fit("direct", draws=1000, seed=1)
    found, rows = {}, {"normal": normal.summary().loc["mu"], "exact": exact.summary().loc["mu"]}
    for name, row in rows.items():
        found[f"bias_{name}"] = row["median"] - mu
        found[f"coverage_{name}"] = float(row["lower"] < mu < row["upper"])
    shift = (rows["normal"] - rows["exact"])[["median", "lower", "upper"]].abs().max() / rows["exact"]["sd"]
    cautioned = any("Counts" in caution for caution in normal.cautions)
    return found | {
        "cautioned": float(cautioned),
        "alike": float(shift < 0.2),
        "alike_and_cautioned": float(shift < 0.2 and cautioned),
        "apart": float(shift > 0.5),
        "apart_and_cautioned": float(shift > 0.5 and cautioned),
        "untrusted": float(not exact.diagnostics["ok"]),
    }


def run(replications: int, design: str, checkpoints: Path, n_jobs: int) -> pd.DataFrame:
    rows = []
    cells = [(0.03, -1.0)] if design == "tiny" else product([0.01, 0.03, 0.1, 0.3], [0.0, -1.0])
    for cell, (risk, mu) in enumerate(cells):
        found = pd.DataFrame(
            Parallel(n_jobs)(delayed(replicate)(risk, mu, [cell, i]) for i in range(replications))
        )
        error = {"bias_mcse": found["bias_exact"].sem(), "replications": replications}
        rows.append({"risk": risk, "mu": mu, **found.mean(), **error})
    return pd.DataFrame(rows)
