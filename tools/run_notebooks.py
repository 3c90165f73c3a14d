"""Run notebooks from top to bottom, each in a fresh kernel. With --save, store their outputs."""

import argparse
import os
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

BOOK = Path(__file__).parents[1] / "nbs"
# A warning is printed after the file that raised it, which would put this machine's paths in the book.
WARNING = re.compile(r"^\S+:\d+: (\w*Warning: .*)\n(?:  .*\n)?", re.MULTILINE)


def tidy(notebook: Any) -> None:
    """Remove what changes from run to run, or from machine to machine."""
    notebook.metadata = {"kernelspec": notebook.metadata["kernelspec"]}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.execution_count = None
            # A progress bar leaves blanks behind.
            cell.outputs = [output for output in cell.outputs if output.get("text", "-").strip()]
            for output in cell.outputs:
                if "execution_count" in output:
                    output.execution_count = None
                if "text" in output:
                    output.text = WARNING.sub(r"\1\n", output.text)


def run(path: Path, save: bool) -> str:
    """The error that stopped the notebook, or ''."""
    notebook, start = nbformat.read(path, as_version=4), time.perf_counter()
    with TemporaryDirectory() as folder:
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        options = {
            "record_timing": False,
            "coalesce_streams": True,
            "resources": {"metadata": {"path": path.parent}},
        }
        try:
            NotebookClient(
                notebook, config=Config({"KernelManager": sockets}), timeout=900, **options
            ).execute()
        except Exception as error:
            return f"FAILED {path}\n{error}"
    if save:
        tidy(notebook)
        nbformat.write(notebook, path)
    print(f"{time.perf_counter() - start:5.1f} s  {os.path.relpath(path)}", flush=True)
    return ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="the default is the whole book")
    parser.add_argument("--save", action="store_true")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    paths = arguments.paths or sorted(p for p in BOOK.rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts)
    with ProcessPoolExecutor(arguments.workers) as pool:
        errors = [error for error in pool.map(partial(run, save=arguments.save), paths) if error]
    print(*errors, f"notebooks: {len(paths) - len(errors)} passed, {len(errors)} failed", sep="\n")
    sys.exit(bool(errors))
