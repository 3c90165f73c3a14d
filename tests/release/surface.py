"""What a program written against a release may rely on.

`python tests/release/surface.py NAME` writes NAME.json from the installed package. Do that once for each
release, and never replace such a file.
"""

import contextlib
import inspect
import io
import json
import re
import sys
import warnings
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
from scipy import stats

import metabook as mb
from metabook.cli.command import main

SHELL_MODELS = ["random-effects", "bbm", "mba", "multivariate", "bayes-factors"]
MODULES = [
    "metabook",
    "metabook.data.datasets",
    "metabook.workflow.checks",
    "metabook.bayes_factors.single",
    "metabook.bayes_factors.conversions",
]
# What the worked chapters and the guides import, and the classes that calls return.
IMPORTS = [
    "metabook.tutorials",
    "metabook.bayes_factors.fit:MetaBFFit",
    "metabook.bbm.equations:Population",
    "metabook.bbm.fit:BBMFit",
    "metabook.bbm.simulator:simulate_studies",
    "metabook.data.columns:USUAL_NAMES",
    "metabook.data.limits:LIMITS",
    "metabook.inference.libraries:library",
    "metabook.mba.fit:MBAFit",
    "metabook.mba.ma2",
    "metabook.mba.outbreaks:margin",
    "metabook.multivariate.fit:MultivariateFit",
    "metabook.random_effects.fit:RandomEffectsFit",
    *(
        f"metabook.results.style:{name}"
        for name in ["BLUE", "GREEN", "GREY", "ORANGE", "COLOURS", "axes", "panels"]
    ),
    "metabook.workflow.calibrate:draw_ranks",
    "metabook.workflow.calibrate:Calibration",
    "metabook.workflow.simulate:Simulation",
]


def bcg():
    return mb.effect_sizes(mb.datasets.bcg(), "log_risk_ratio")


def normal_posteriors():
    """Evenly spaced quantiles, so that no choice of density depends on chance."""
    grid = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    grid = np.random.default_rng(1).permutation(grid)
    return {row.study: row.estimate + row.se * grid for row in bcg().itertuples()}


MODELS = {
    "random_effects": lambda: mb.RandomEffects(bcg()),
    "meta_regression": lambda: mb.RandomEffects(bcg(), moderators="latitude", tau=stats.halfnorm(scale=0.5)),
    "bbm": lambda: mb.BBM(bcg()),
    "mba": lambda: mb.MBA(normal_posteriors()),
    "multivariate": lambda: mb.Multivariate(
        mb.datasets.hypertension(),
        estimates=["sbp", "dbp"],
        se=["se_sbp", "se_dbp"],
        correlation="correlation",
    ),
    "bayes_factors": lambda: mb.MetaBF(mb.datasets.positive_psychology()),
}


@cache
def seeded_fit(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mb.MetabookWarning)
        return MODELS[name]().fit(seed=1)


def resolve(address):
    """The object at "module", "module:name.member" or "fit of model:member"."""
    home, _, path = address.partition(":")
    value = seeded_fit(home.removeprefix("fit of ")) if home.startswith("fit of ") else import_module(home)
    for name in filter(None, path.split(".")):
        value = getattr(value, name)
    return value


def arguments(value):
    """The name, kind and default of each argument."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, BaseException)):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else re.sub(" at 0x\\w+", "", repr(p.default))]
        for p in inspect.signature(value).parameters.values()
    ]


def addresses():
    found = list(IMPORTS)
    for module in [*MODULES, "metabook.tutorials", "metabook.mba.ma2"]:
        found += [f"{module}:{name}" for name in import_module(module).__all__]
    for address in [a for a in found if inspect.isclass(resolve(a))]:
        inherited = {*dir(Exception), *dir(tuple)}
        found += [
            f"{address}.{name}" for name in dir(resolve(address)) if name[0] != "_" and name not in inherited
        ]
    for model in MODELS:
        found += [f"fit of {model}:{name}" for name in dir(seeded_fit(model)) if name[0] != "_"]
        found += [f"fit of {model}:model.priors"]
    return found


def flags(model):
    with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
        main(["--model", model, "--help"])
    return sorted(set(re.findall(r"^  (--[\w-]+)", shown.getvalue(), re.MULTILINE)))


if __name__ == "__main__":
    returned = ("Fit", "Check", "Calibration", "Simulation")  # users never build these
    surface = {
        "names": {a: None if a.endswith(returned) else arguments(resolve(a)) for a in addresses()},
        "flags": {model: flags(model) for model in SHELL_MODELS},
        "summaries": {
            name: json.loads(seeded_fit(name).summary().to_json(orient="index")) for name in MODELS
        },
        "diagnostics": {name: list(seeded_fit(name).diagnostics) for name in MODELS},
    }
    parts = (
        f'"{part}": {{\n' + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in items.items()) + "\n}"
        for part, items in surface.items()
    )
    Path(__file__).with_name(f"{sys.argv[1]}.json").write_text(
        "{" + ",\n".join(parts) + "}\n", encoding="utf-8"
    )
