"""Build the site in _docs/ from the notebooks' stored outputs.

nbdev's processor writes the notebooks to _proc/ without their directives, and Sphinx renders them there.
Any warning, such as a link to a page that does not exist, makes the exit status 1.
"""

import ast
import json
import re
import shutil
import sys
from argparse import ArgumentParser
from pathlib import Path

from fastcore.nbio import read_nb, write_nb
from nbdev import processors
from nbdev.process import NBProcessor
from sphinx.cmd.build import build_main

from tools.book import api, contents

ROOT = Path(__file__).parents[1]
# nbdev's defaults less those that hide exported cells: the book shows the code beside its derivation.
PROCESSORS = [processors.strip_ansi, processors.hide_line, processors.filter_stream_, processors.hide_]


def only_imports(source: str) -> bool:
    try:
        return all(isinstance(node, ast.Import | ast.ImportFrom) for node in ast.parse(source).body)
    except SyntaxError:  # a cell magic
        return False


def mark_cells(cell):
    """Drop a cell that held only directives, fold a module's imports, and tag its other cells for the styles."""
    if cell.cell_type != "code":
        return
    if not cell.source.strip():
        del cell["source"]
    elif cell.directives_.keys() & {"export", "exports", "exporti"}:
        cell.metadata["tags"] = ["hide-input" if only_imports(cell.source) else "exported"]
    elif cell.directives_.get("echo") == "false":
        cell.metadata["tags"] = ["remove-input"]


def process(source: Path, target: Path, after: str) -> None:
    """Write the notebook as the site shows it, followed by the Markdown `after`."""
    notebook = read_nb(source)
    NBProcessor(nb=notebook, procs=[*PROCESSORS, mark_cells]).process()
    target.parent.mkdir(parents=True, exist_ok=True)
    write_nb(notebook, target)
    page = json.loads(target.read_text(encoding="utf-8"))
    page["metadata"]["language_info"] = {"name": "python", "pygments_lexer": "python"}
    if after:
        page["cells"].append({"cell_type": "markdown", "id": "appended", "metadata": {}, "source": after})
    target.write_text(json.dumps(page), encoding="utf-8")


def toctree(pages: list[str], caption: str = "") -> str:
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return "```{toctree}\n" + options + "\n" + "\n".join(pages) + "\n```\n\n"


def write_overview(file: Path, title: str, pages: list[str], notebooks: Path) -> None:
    """A page that lists some chapters, each with the question that it answers."""
    rows = []
    for page in pages:
        opening = read_nb(notebooks / f"{page}.ipynb").cells[0].source
        question = " ".join(re.findall(r"^> (.*)", opening, re.MULTILINE))
        rows.append(f"| [](/{page}.ipynb) | {question.replace('|', '&#124;')} |\n")
    table = "| Chapter | Its question |\n|---|---|\n" + "".join(rows)
    file.parent.mkdir(exist_ok=True)
    file.write_text(f"# {title}\n\n{table}\n{toctree([f'/{page}' for page in pages])}", encoding="utf-8")


def stage(notebooks: Path, staged: Path, with_api: bool) -> None:
    """Fill `staged` with everything that Sphinx reads."""
    shutil.copytree(notebooks, staged, ignore=shutil.ignore_patterns("*.ipynb", ".*", "_*", "*-output"))
    pages, navigation = contents.pages(notebooks), ""
    for caption, entries in contents.arrange(pages).items():
        links = []
        for entry in entries:
            if isinstance(entry, contents.Part):
                links.append(f"parts/{entry.name}")
                write_overview(staged / f"{links[-1]}.md", entry.title, entry.pages, notebooks)
            else:
                links.append(entry)
        navigation += toctree(links, caption)
    after = {"index": navigation}
    if with_api:
        after["reference/01_api"] = api.write_pages(staged / "reference" / "api")
    for page in pages:
        process(notebooks / f"{page}.ipynb", staged / f"{page}.ipynb", after.get(page, ""))


def build(notebooks: Path, staged: Path, site: Path, with_api: bool = True) -> int:
    """Build the site afresh, and return Sphinx's exit status."""
    for folder in (staged, site):
        shutil.rmtree(folder, ignore_errors=True)
    stage(notebooks, staged / "pages", with_api)
    options = ["--quiet", "--fail-on-warning", "-c", ROOT / "tools" / "book", "-d", staged / "doctrees"]
    return build_main([str(word) for word in [*options, staged / "pages", site]])


if __name__ == "__main__":
    ArgumentParser(description=__doc__).parse_args()
    status = build(ROOT / "nbs", ROOT / "_proc", ROOT / "_proc" / "site")
    shutil.rmtree(ROOT / "_docs", ignore_errors=True)
    shutil.move(ROOT / "_proc" / "site", ROOT / "_docs")
    print("Open _docs/index.html" + (", and mend the warnings above." if status else "."))
    sys.exit(status)
