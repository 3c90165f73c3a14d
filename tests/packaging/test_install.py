"""The package, installed outside the checkout in each way, runs the README's example and carries the book.

INSTALL_PYTHON names the Python to install into. The requirements are installed once, with the wheel, at
whatever versions a new user would get.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*command, cwd):
    # Python's variables could point at the checkout, and inside a hook Git's do.
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "GIT_"))}
    done = subprocess.run(
        command, cwd=cwd, env=variables | {"MPLBACKEND": "Agg"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the working tree's files, so that neither old builds nor old commits are tested."""
    folder = tmp_path_factory.mktemp("source")
    names = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0")
    for name in (name for name in names if (ROOT / name).is_file()):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    run("git", "init", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=",
        "commit",
        "--no-gpg-sign",
        "-m",
        "Copy",
        cwd=folder,
    )
    return folder


@pytest.fixture(scope="module")
def targets(source):
    run(sys.executable, "-m", "build", cwd=source)
    [wheel], [sdist] = source.glob("dist/*.whl"), source.glob("dist/*.tar.gz")
    return {"wheel": wheel, "sdist": sdist, "git": f"git+{source.as_uri()}"}


@pytest.fixture(scope="module")
def scripts(tmp_path_factory, targets):
    folder = tmp_path_factory.mktemp("environment")
    run(os.environ.get("INSTALL_PYTHON") or sys.executable, "-m", "venv", folder, cwd=ROOT)
    run(folder / "bin" / "pip", "install", "--no-compile", targets["wheel"], cwd=folder)
    return folder / "bin"


@pytest.fixture(scope="module", params=["wheel", "sdist", "git"])
def installed(request, scripts, targets):
    run(scripts / "pip", "uninstall", "--yes", "metabook", cwd=scripts)
    run(scripts / "pip", "install", "--no-deps", targets[request.param], cwd=scripts)
    return scripts


def test_the_readmes_example_runs(installed, source, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (source / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    assert blocks, "The README has no example."
    where = "import metabook; print(metabook.__file__)"
    package = Path(
        run(installed / "python", "-c", "\n".join([*blocks, where]), cwd=tmp_path).splitlines()[-1]
    ).parent
    assert package.resolve().is_relative_to(installed.parent.resolve()) and (package / "py.typed").is_file()


def test_one_command_gives_the_whole_book(installed, source, tmp_path):
    def files(folder):
        return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    run(installed / "metabook", "--tutorials", "book", cwd=tmp_path)
    assert files(tmp_path / "book") == files(source / "nbs")
