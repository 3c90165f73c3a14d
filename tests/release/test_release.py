"""A program written against a release keeps working, and gets the same answers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from release import surface

RELEASED = json.loads(Path(__file__).with_name("0.1.0.json").read_text(encoding="utf-8"))


def breaks(then, now):
    """The released arguments that moved or changed, and the new ones that have no default."""
    by_position = [a for a in then if a[1].startswith("POSITIONAL")]
    moved = [old for old, new in zip(by_position, [*now, *[[None] * 3] * len(then)]) if old[:2] != new[:2]]
    defaults = {name: default for name, _, default in now}
    changed = [a for a in then if a[0] not in defaults or a[2] not in (None, defaults[a[0]])]
    known = {a[0] for a in then}
    return moved + changed + [a for a in now if a[0] not in known and a[2] is None and "VAR" not in a[1]]


@pytest.mark.parametrize("home", sorted({address.partition(":")[0] for address in RELEASED["names"]}))
def test_names_arguments_and_defaults(home):
    for address, then in RELEASED["names"].items():
        if address.partition(":")[0] == home:
            value = surface.resolve(address)
            assert then is None or not breaks(then, surface.arguments(value)), address


@pytest.mark.parametrize(
    "changed",
    [lambda a, b=2: 0, lambda b=1, a=0: 0, lambda a: 0, lambda a, *, b=1: 0, lambda a, b=1, *, c: 0],
)
def test_a_break_is_noticed(changed):
    then = surface.arguments(lambda a, b=1: 0)
    assert breaks(then, surface.arguments(changed))
    assert not breaks(then, surface.arguments(lambda a=0, b=1, c=2: 0))


@pytest.mark.parametrize("model", RELEASED["flags"])
def test_shell_flags(model):
    assert set(RELEASED["flags"][model]) <= set(surface.flags(model))


@pytest.mark.parametrize("name", RELEASED["summaries"])
def test_seeded_summaries(name):
    fit, then = surface.seeded_fit(name), pd.DataFrame(RELEASED["summaries"][name], dtype=float).T
    now = fit.summary()
    assert list(now.index) == list(then.index) and set(RELEASED["diagnostics"][name]) <= set(fit.diagnostics)
    # A sampler's draws differ between library versions, so it is held to four standard errors of the
    # difference of two runs. That of a 2.5% quantile is 2.7 sd / sqrt(ess), and more in a skewed tail.
    spread = np.maximum(then["upper"] - then["median"], then["median"] - then["lower"]) / 2
    error = 4 * 2.7 * np.sqrt(2 / fit.diagnostics["ess"]) if "ess" in fit.diagnostics else 1e-4
    # MBA estimates a density from each study's draws, and two such estimates agree only within the draws' error.
    error += fit.diagnostics.get("draws_error", 0)
    columns = ["median", "lower", "upper"]
    assert (now[columns] - then[columns]).abs().le(error * spread, axis=0).all().all()
    assert now.isna().equals(then.isna())
