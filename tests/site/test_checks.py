"""Each check can fail: a small book with one fault on each page goes through the real build."""

import pytest
from nbformat import v4, write

from tools import readme
from tools.book import browser, contents
from tools.build_site import build

text, code = v4.new_markdown_cell, v4.new_code_cell
PIXEL = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
WIDE = " + ".join(["x_i^2"] * 40)
PROSE = "Some words that a reader should not have to take one by one"
LONG = "def long_function():\n" + "    x = 1\n" * 30


def printed(words):
    return code("run()", outputs=[v4.new_output("stream", text=words)])


FAULTS = {
    "link": ("broken link", text("[gone](gone.ipynb)")),
    "html_link": ("broken link", text('<a href="gone.html">gone</a>')),
    "root_link": ("broken link", text('<a href="/index.html">home</a>')),
    "anchor": ("broken anchor", text('<a href="index.html#gone">gone</a>')),
    "image": ("missing image", text("![gone](gone.png)")),
    "unknown_command": ("failed TeX", text(r"$\nosuchcommand$")),
    "unclosed_brace": ("raw TeX", text(r"$$\frac{1}{$$")),
    "unclosed_dollar": ("raw TeX", text(r"The mean $\mu is small.")),
    "directive": ("leaked directive", code("x = 1\n#| export\ny = 2")),
    "error": (
        "traceback",
        code("1 / 0", outputs=[v4.new_output("error", ename="E", evalue="", traceback=["E"])]),
    ),
    "printed_error": ("traceback", printed("Traceback (most recent call last):\n")),
    # On the test's own server, but outside the site.
    "request": ("outside request", text('<script src="/elsewhere.js"></script>')),
    "script": ("script error", text("<script>nothing()</script>")),
    "width": ("too wide", text('<div style="width: 900px">wide</div>')),
    "laptop_width": (
        "too wide",
        text("<style>@media (min-width: 82em) { .main { flex: 0 0 1200px } }</style>"),
    ),
    "scrollbar": (
        "needless scrollbar",
        text("<style>span.math { display: inline-block; overflow-x: scroll }</style>\n\nThe mean $\\mu$."),
    ),
    "table": ("cramped table", text(f"<table><tr>{f'<td>{PROSE}</td>' * 6}</tr></table>")),
}
SOUND = [
    text(f"## Some heading\n\n$\\tau$, ${WIDE}$ and [a link](link.ipynb#Page).\n\n$${WIDE}$$"),
    text("|" + " heading |" * 20 + "\n|" + "---|" * 20 + "\n\nWrite `#| export`. [Up](#Some-heading)"),
    text(f"{'| heading ' * 6}|\n{'|---' * 6}|\n{f'| {PROSE} ' * 6}|"),
    text(" ".join([r"An overhang, $f$, and $\sigma_i^2$ or $\theta_\text{new}$."] * 20)),
    code("#| default_exp nothing"),
    code("#| export\nshown_in_the_book = 1"),
    code("#| hide\nkept_out_of_sight = 1"),
    code("#| echo: false\nonly_its_output()", outputs=[v4.new_output("display_data", {"image/png": PIXEL})]),
    printed("costs $5 or $x$\n"),
]


PART = {
    "00_introduction": [text("Why pool. Meta-regression comes later.")],
    "02_meta_regression": [text("A meta-regression has moderators."), code(LONG)],
    "03_more": [
        text("## Meta-regression\n\n## Random effects"),
        code("answer = 1", metadata={"tags": ["solution"]}),
    ],
    "70_meta_regression": [
        text("Meta-regression, random effects."),
        code(f"#| export\n{LONG}"),
        code("short = 1"),
    ],
}


def save(path, cells):
    path.parent.mkdir(parents=True, exist_ok=True)
    kernel = {"name": "python3", "display_name": "python3", "language": "python"}
    write(v4.new_notebook(cells=[text("# Page"), *cells], metadata={"kernelspec": kernel}), path)


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    root = tmp_path_factory.mktemp("book")
    for name, cells in {"index": SOUND, **{name: [cell] for name, (_, cell) in FAULTS.items()}}.items():
        save(root / "nbs" / f"{name}.ipynb", cells)
    for name, cells in PART.items():
        save(root / "nbs" / "random_effects" / f"{name}.ipynb", cells)
    status = build(root / "nbs", root / "staged", root / "site", with_api=False)
    return status, root / "site", browser.faults(root / "site")


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_found(book, name):
    assert FAULTS[name][0] in [kind for page, kind, _ in book[2] if page == f"{name}.html"]


def test_a_broken_link_fails_the_build(book):
    assert book[0] == 1


def test_a_sound_page_passes_and_shows_its_exported_code(book):
    assert [fault for fault in book[2] if fault[0] == "index.html"] == []
    page = (book[1] / "index.html").read_text(encoding="utf-8")
    assert "shown_in_the_book" in page and "<img" in page
    assert "kept_out_of_sight" not in page and "only_its_output" not in page


def test_a_part_opens_with_its_introduction_and_sets_its_implementation_apart(book):
    assert [fault for fault in book[2] if fault[0].startswith(("random_effects/", "parts/"))] == []
    with browser.open_site(book[1]) as (page, base, _):
        page.goto(base + "index.html")
        part = page.locator(".sidebar-tree .toctree-l1:has(> a[href*='00_introduction'])")
        assert part.locator(".toctree-l2 > a").all_text_contents() == ["Page", "Page", "Implementation"]
        assert part.locator(".toctree-l3 > a").get_attribute("href").endswith("70_meta_regression.html")
        for name, words, shown in [
            ("02_meta_regression", "long_function", True),
            ("70_meta_regression", "long_function", False),
            ("70_meta_regression", "short", True),
            ("03_more", "answer", False),
        ]:
            page.goto(f"{base}random_effects/{name}.html")
            assert page.locator("pre", has_text=words).is_visible() == shown
        page.click("summary:has-text('Solution')")
        assert page.locator("pre", has_text="answer").is_visible()


def test_a_chapter_named_after_the_query_is_found_first(book):
    with browser.open_site(book[1]) as (page, base, _):
        page.goto(base + "search.html?q=meta-regression")
        assert "02_meta_regression" in page.locator("#search-results a").first.get_attribute("href")


def test_new_notebooks_find_their_place():
    book = contents.arrange(
        ["index", "cli/06_command", "bbm/01_a", "bbm/50_b", "guide/01_a", "guide/09_new", "other/01_a"]
    )
    assert book == {
        "Start here": ["guide/01_a"],
        "The methods": [("bbm", "Estimates with uncertain standard errors", ["bbm/01_a", "bbm/50_b"])],
        "Guides": ["guide/09_new"],
        "Reference": ["cli/06_command"],
        "Inside the package": ["other/01_a"],
    }


def test_the_readme_follows_the_front_page(tmp_path):
    save(tmp_path / "nbs" / "index.ipynb", [*SOUND, text("[Licence](../LICENSE)")])
    assert "README.md" in readme.main(tmp_path, check=True)
    readme.main(tmp_path, check=False)
    assert readme.main(tmp_path, check=True) is None
    written = (tmp_path / "README.md").read_text(encoding="utf-8")
    assert all(
        link in written for link in ["(nbs/link.ipynb#Page)", "(LICENSE)", "(nbs/figures/readme-1.png)"]
    )
    (tmp_path / "nbs" / "figures" / "readme-1.png").write_bytes(b"")
    assert "readme-1.png" in readme.main(tmp_path, check=True)
