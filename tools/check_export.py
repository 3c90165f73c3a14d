"""Fail unless metabook/ is exactly what the notebooks export. Changes nothing."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[1]


def modules(root: Path) -> dict[Path, str]:
    return {
        path.relative_to(root): path.read_text(encoding="utf-8") for path in (root / "metabook").rglob("*.py")
    }


with TemporaryDirectory() as folder:
    shutil.copytree(ROOT / "nbs", Path(folder, "nbs"))
    shutil.copy(ROOT / "pyproject.toml", folder)
    subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=folder, check=True)
    exported, present = modules(Path(folder)), modules(ROOT)

if stale := sorted(str(path) for path in exported | present if exported.get(path) != present.get(path)):
    sys.exit(
        f"These differ from the notebooks: {', '.join(stale)}. Run `make export`, and delete any leftover module."
    )
print(f"The export is current ({len(present)} modules).")
