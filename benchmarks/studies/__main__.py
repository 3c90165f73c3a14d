"""Rerun the simulation studies: python -m benchmarks.studies [NAME ...]

Each module here has `REPLICATIONS`, the number behind its committed table, `FULL`, the number in the full design,
and `run(replications, design, checkpoints, n_jobs)`, which returns the table for nbs/tables/NAME.csv. `design` is
"tiny" (for the tests), "standard" (the committed table) or "full" (every cell of the paper's).
"""

import argparse
import pkgutil
from importlib import import_module
from pathlib import Path

from benchmarks.measure import TABLES

names = [m.name for m in pkgutil.iter_modules([str(Path(__file__).parent)]) if not m.name.startswith("_")]
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", default=names, help=f"some of {names}; the default is all")
parser.add_argument("--full", action="store_true", help="run the full design")
parser.add_argument("--replications", type=int, help="replications in each cell")
parser.add_argument("--jobs", type=int, default=-1, help="processes; the default is one for each core")
parser.add_argument(
    "--checkpoints", type=Path, default=Path("build/checkpoints"), help="empty it to start afresh"
)
arguments = parser.parse_args()

for name in arguments.names:
    study = import_module(f"benchmarks.studies.{name}")
    (folder := arguments.checkpoints / name).mkdir(parents=True, exist_ok=True)
    replications = arguments.replications or (study.FULL if arguments.full else study.REPLICATIONS)
    table = study.run(replications, "full" if arguments.full else "standard", folder, arguments.jobs)
    table.to_csv(TABLES / f"{name}.csv", index=False, float_format="%.5g")
    print(f"\n{name}\n{table.to_string(index=False, max_rows=40, float_format='{:.3g}'.format)}")
