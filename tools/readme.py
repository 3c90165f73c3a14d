"""Write README.md and its figures from nbs/index.ipynb, or with --check say whether they are current."""

import base64
import posixpath
import re
import sys
from argparse import ArgumentParser
from pathlib import Path

from fastcore.nbio import read_nb
from nbdev import processors
from nbdev.process import NBProcessor

ROOT = Path(__file__).parents[1]
FIGURES = "nbs/figures"
NOTICE = "<!-- Written from nbs/index.ipynb by `make readme`. Edit the notebook, not this file. -->"


def from_root(markdown: str) -> str:
    """The Markdown with its links relative to the repository's root instead of nbs/."""
    link = re.compile(r"(?<=\]\()(?![a-z]+:|#)[^)\s]+")
    parts = re.split(r"(```.*?```|`[^`\n]*`)", markdown, flags=re.DOTALL)
    return "".join(
        part if i % 2 else link.sub(lambda found: posixpath.normpath(f"nbs/{found[0]}"), part)
        for i, part in enumerate(parts)
    )


def render(notebook_path: Path) -> dict[str, bytes]:
    """The contents of the README and of its figures, by path from the root."""
    notebook = read_nb(notebook_path)
    NBProcessor(nb=notebook, procs=[processors.strip_ansi, processors.hide_line, processors.hide_]).process()
    blocks, files = [NOTICE], {}
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            blocks.append(from_root(cell.source))
        elif cell.cell_type == "code" and cell.source.strip() and cell.directives_.get("echo") != "false":
            blocks.append(f"```python\n{cell.source.strip()}\n```")
        for output in cell.get("outputs", []):
            data = {kind: "".join(value) for kind, value in output.get("data", {}).items()}
            if "image/png" in data:
                name = f"{FIGURES}/readme-{len(files) + 1}.png"
                files[name] = base64.b64decode(data["image/png"])
                blocks.append(f"![The plot that the example draws]({name})")
            elif "text/markdown" in data:
                blocks.append(from_root(data["text/markdown"]))
            elif text := ("".join(output.get("text", "")) or data.get("text/plain", "")).rstrip():
                blocks.append(f"```text\n{text}\n```")
    return {"README.md": ("\n\n".join(block.strip() for block in blocks) + "\n").encode(), **files}


def stale(root: Path, files: dict[str, bytes]) -> list[str]:
    """The paths that are missing, different, or left over from an earlier README."""
    present = [path.relative_to(root).as_posix() for path in (root / FIGURES).glob("readme-*.png")]
    changed = [
        name for name in files if not (root / name).is_file() or (root / name).read_bytes() != files[name]
    ]
    return changed + [name for name in present if name not in files]


def main(root: Path, check: bool) -> str | None:
    files = render(root / "nbs" / "index.ipynb")
    names = stale(root, files)
    if check:
        return f"Not current: {', '.join(names)}. Run `make readme`." if names else None
    for name in names:
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_bytes(files[name]) if name in files else (root / name).unlink()
    return None


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if a file is stale")
    sys.exit(main(ROOT, parser.parse_args().check))
