"""Timing, memory and peers, shared by the benchmarks."""

import json
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

TABLES = Path(__file__).parents[1] / "nbs" / "tables"


@dataclass
class Figure:
    """One measured figure. It has a target if `at_most` or `at_least` is given."""

    what: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None
    accuracy: str = ""


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The median wall-clock time of `work`."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def fresh(setup: str, work: str) -> dict[str, Any]:
    """Run code in a new process: the `seconds` that `work` took, the peak `gigabytes`, and its variable `result`."""
    script = (
        f"import json, time\nresult = None\n{setup}\nstart = time.perf_counter()\n{work}\n"
        "took = time.perf_counter() - start\n"
        "peak = next(int(line.split()[1]) for line in open('/proc/self/status') if line.startswith('VmHWM'))\n"
        "print(json.dumps({'seconds': took, 'gigabytes': peak * 1024 / 1e9, 'result': result}))"
    )
    done = subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def in_r(packages: list[str], code: str) -> Any:
    """The value of R `code`'s last expression, or None if R, jsonlite or one of `packages` is missing."""
    if shutil.which("Rscript") is None:
        return None
    names = ", ".join(f'"{name}"' for name in ["jsonlite", *packages])
    script = (
        f"if (!all(suppressMessages(sapply(c({names}), require, character.only = TRUE)))) quit(status = 3)\n"
        f"value <- {{{code}}}\ncat('\\n', toJSON(value, auto_unbox = TRUE, digits = NA), '\\n')"
    )
    done = subprocess.run(["Rscript", "-"], input=script, stdout=subprocess.PIPE, text=True)
    if done.returncode == 3:
        return None
    done.check_returncode()
    return json.loads(done.stdout.strip().splitlines()[-1])
