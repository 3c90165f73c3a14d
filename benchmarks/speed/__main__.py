"""Measure the speed of every model: python -m benchmarks.speed [NAME ...]

Each module here has `measure()`, which yields `Figure`s. They go to nbs/tables/speed_NAME.csv.
"""

import argparse
import os
import pkgutil
import platform
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import pandas as pd

from benchmarks.measure import TABLES
from metabook.inference.libraries import versions

names = [m.name for m in pkgutil.iter_modules([str(Path(__file__).parent)]) if not m.name.startswith("_")]
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", default=names, help=f"some of {names}; the default is all")
machine = (
    f"{os.cpu_count()} {platform.machine()} cores, {platform.system()}, Python {platform.python_version()}"
)
software = ", ".join(
    f"{package} {version}" for package, version in versions().items() if package != "metabook"
)

for name in parser.parse_args().names:
    table = pd.DataFrame(asdict(figure) for figure in import_module(f"benchmarks.speed.{name}").measure())
    table = table[["what", "value", "unit", "accuracy"]]
    print(f"\n{name}\n{table.astype(object).fillna('').to_string(index=False, float_format='{:.4g}'.format)}")
    table.assign(machine=f"{machine}, {software}").to_csv(
        TABLES / f"speed_{name}.csv", index=False, float_format="%.4g"
    )
