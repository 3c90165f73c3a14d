"""Each way of saving a table gives the clean file's result, or a message that names the cause."""

import datetime
import io
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import metabook as mb
from metabook.data.limits import LIMITS
from metabook.data.tables import read

CLEAN = """study,code,estimate,se,n
Müller 2001,007,-0.512,0.21,1250
NA,012,0.25,0.105,84
Lee,113,-1.3,0.4,23400
"""
EXPECTED = {
    "study": ["Müller 2001", "NA", "Lee"],
    "code": ["007", "012", "113"],
    "estimate": [-0.512, 0.25, -1.3],
    "se": [0.21, 0.105, 0.4],
    "n": [1250, 84, 23400],
}
HEAD, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
GRID = [list(EXPECTED), *map(list, zip(*EXPECTED.values()))]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def workbook(hidden=(), **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


SAME = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    },
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "no last line end": CLEAN.rstrip(),
    "empty rows": "\n" + CLEAN.replace("\nLee", "\n   \n,,,,\nLee") + "\n,,,,\n\n",
    "empty columns": each_line(lambda line: "," + line.replace(",", ",,", 1) + ","),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace("Müller 2001", '"Müller 2001"').replace(",", "   "),
    "all quoted": each_line(lambda line: ",".join(f'"{cell}"' for cell in line.split(","))),
    "stray spaces": CLEAN.replace(",", " , "),
    "non-breaking spaces": CLEAN.replace(" ", "\u00a0").replace("0.21", "\u00a00.21\u202f"),
    "invisible characters": CLEAN.replace("Lee", "Lee\0").replace("0.4", "\u200b0.4"),
    "line break in a label": CLEAN.replace("Müller 2001", '"Müller\n2001"'),
    "sep line": "sep=;\n" + GERMAN,
    "sep line after a mark": ("sep=,\r\n" + CLEAN).encode("utf-8-sig"),
    "decimal commas": GERMAN,
    "decimal commas in quotes": each_line(lambda line: '"' + line.replace(";", '","') + '"', GERMAN),
    "thousands commas": CLEAN.replace("1250", '"1,250"').replace("23400", '"23,400"'),
    "thousands points": GERMAN.replace("1250", "1.250").replace("23400", "23.400"),
    "thousands spaces": GERMAN.replace("1250", "1\u00a0250").replace("23400", "23\u202f400"),
    "thousands apostrophes": CLEAN.replace("1250", "1’250").replace("23400", "23'400"),
    "unicode minus": CLEAN.replace("-", "−"),
    "en dash in a code page": CLEAN.replace("-", "–").encode("cp1252"),
    "raised point": CLEAN.replace(".", "·"),
    "full-width digits": CLEAN.replace("0.25", "０．２５"),
    "exponents": CLEAN.replace("-0.512", "-5.12E-01"),
    "title": "Table 2\n\n" + CLEAN,
    "title with commas": "Mortality, by trial, in 2020\n" + CLEAN,
    "title with years": "Trials, 2020\nUpdated: March 3, 2021\n\n" + CLEAN,
    "padded title": "Table 2;;;;\n" + GERMAN,
    "export details": "Exported by,someone\nRows,3\n\n" + CLEAN,
    "group names": "Details,,Values,,\n" + CLEAN,
    "comments": "# model = m\n" + HEAD + "\n# Step size = 0.8\n# 0.5, 0.3\n" + BODY + "#\n# Elapsed: 2 s\n",
    "code fence": "```csv\n" + CLEAN + "```\n",
    "notes": CLEAN
    + "\nNote: SE, standard error; n, patients\n* Adjusted for age,,,,\nSource: our own search\n",
    "workbook": workbook(Data=GRID),
    "offset sheet": workbook(Data=[["Title"], [], *([None, *row] for row in GRID), [], [None, "Note: none"]]),
    "sheet of notes": workbook(Notes=[["Read me"], ["Version", 2]], Data=GRID, Empty=[]),
    "hidden sheet": workbook(Data=GRID, Old=GRID[:3], hidden=["Old"]),
    "numbers as text": workbook(Data=[line.split(";") for line in GERMAN.splitlines()]),
}


@pytest.mark.parametrize("kind", SAME)
def test_a_variant_gives_the_clean_table(saved, kind):
    table = mb.read_table(saved(SAME[kind]))
    assert table.to_dict("list") == EXPECTED
    assert [dtype.kind for dtype in table.dtypes.iloc[2:]] == ["f", "f", "i"]


WARNED = {
    "total": (CLEAN + "Total,,,,24734\n", "Left out 'Total'"),
    "overall": (CLEAN + '"Overall (I-squared = 41%, p = 0.2)",,-0.1,0.09,\n', "Left out 'Overall"),
    "subtotal": (CLEAN.replace("Lee", "Subtotal (95% CI),,0.1,0.1,1334\nLee"), "Left out 'Subtotal"),
    "model": (CLEAN + "Random-effects model,,-0.1,0.09,\n", "Left out 'Random-effects model'"),
    "total in another column": (CLEAN + ",Total,-0.1,0.09,\n", "Left out 'Total'"),
    "sentence": (CLEAN + "All trials were double blind.,,,,\n", "Line 5 was read as a note"),
    "sentence without a stop": (CLEAN + "Values are log odds ratios,,,,\n", "Line 5 was read as a note"),
    "abbreviation": (CLEAN + "SE: standard error,,,,\n", "Line 5 was read as a note"),
    "source with a year": (CLEAN + "Source: Smith,Lee,2004\n", "Line 5 was read as a note"),
    "remark set apart": (CLEAN + "\nData extracted in duplicate\n", "Line 6 was read as a note"),
    "no units": (HEAD + "\n,,-,-,-\n" + BODY, "second row of the header"),
    "units": (HEAD + "\n,,(log OR),-,patients\n" + BODY, "second row of the header"),
    "separator after each study": (HEAD + "\n" + BODY.replace("\n", ",\n"), "Line 2 has more cells"),
    "one more separator": (CLEAN.replace("84", "84,"), "Line 3 has more cells"),
}


@pytest.mark.parametrize("kind", WARNED)
def test_a_doubtful_row_is_named(saved, kind):
    content, message = WARNED[kind]
    with pytest.warns(mb.MetabookWarning, match=message):
        table = mb.read_table(saved(content))
    assert table.to_dict("list") == EXPECTED and len(table.attrs["metabook_notes"]) == 1


REFUSED = {
    "empty": ("", "empty"),
    "header only": (HEAD, "no row below the header"),
    "no header": (BODY, "header="),
    "no header and a gap": (BODY.replace("0.4", "see text"), "header="),
    "one column or two": ("0,5\n1,25\n", "header="),
    "comma or thousand": ('study,n\nA,"1,234"\nB,87\n', "'1,234' in column 'n'.*decimal="),
    "point or thousand": ("study;n\nA;1.234\nB;87\n", "'1.234' in column 'n'.*decimal="),
    "both marks elsewhere": ("a;b;n\n0.5;0,5;1,234\n", "decimal="),
    "text in a sheet": (workbook(Data=[["n", "se"], ["1,234", 0.5]]), "decimal="),
    "unquoted comma": (CLEAN.replace("Lee", "Lee, 2004"), "Line 4 .* 6 cells"),
    "unquoted comma in every row": ("study,yi,vi\nA, 2001,0.5,0.1\nB, 2002,0.3,0.1\n", "Line 2"),
    "unquoted comma before an empty cell": ("study,yi,vi,note\nA, 2001,0.5,0.1,\nB,0.3,0.1,\n", "Line 2"),
    "unquoted interval": ("study,OR (95% CI)\nA,0.7 (0.5, 0.9)\nB,0.8 (0.5, 1.2)\n", "Line 2"),
    "unquoted interval before a number": ("study,OR (95% CI),n\nA,0.7 (0.5, 0.9),12\n", "Line 2"),
    "unquoted space": ("study yi vi\nA 0.5 0.1\nB 2001 0.3 0.1\nC 0.1 0.1\n", "Line 3"),
    "open quotation mark": (CLEAN.replace("NA", '"NA'), "Line 3 opens a quotation mark"),
    "ditto marks": ('study,yi,note\nA,0.5,"\nB,0.3,"\nC,0.1,x\n', "Line 2 opens a quotation mark"),
    "stray byte": (CLEAN.encode().replace(b"Lee", b"L\xe9e"), "Line 4 .*0xe9.*encoding="),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\2", "neither a text table nor a workbook"),
    "web page": ("<html><table><tr><td>1</td></tr></table></html>", "neither a text table"),
    "json": ('[{"yi": 0.5, "vi": 0.1}]', "neither a text table"),
    "cut workbook": (workbook(Data=GRID)[:900], "cannot be opened"),
    "damaged old workbook": (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be opened"),
    "two tables": (workbook(Death=GRID, Stroke=GRID), r"\['Death', 'Stroke'\].*sheet="),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_an_ambiguous_or_broken_file_names_the_cause(saved, kind):
    content, message = REFUSED[kind]
    with pytest.raises(mb.DataError, match=message):
        mb.read_table(saved(content))


def test_each_option_settles_its_doubt(saved):
    path = saved("study;n\nA;1,234\n")
    assert [mb.read_table(path, decimal=mark)["n"][0] for mark in ".,"] == [1234, 1.234]
    path = saved(workbook(Death=GRID, Stroke=GRID[:2]))
    assert [len(mb.read_table(path, sheet=sheet)) for sheet in ["Death", "stroke", 0, 1]] == [3, 1, 3, 1]
    assert mb.read_table(saved(BODY), header=0)["2"].tolist() == EXPECTED["estimate"]
    assert list(mb.read_table(saved("Title\nstudy,2001,2002\nA,1,2\n"), header=2)) == [
        "study",
        "2001",
        "2002",
    ]
    assert mb.read_table(saved(CLEAN.replace(",", ":")), separator=":").to_dict("list") == EXPECTED
    assert len(mb.read_table(saved(CLEAN + "TOTAL,1,0.1,0.1,10732\n"), totals="keep")) == 4


@pytest.mark.parametrize(
    "option",
    [
        {"sheet": 0},
        {"encoding": "klingon"},
        {"decimal": ";"},
        {"separator": ";;"},
        {"header": 9},
        {"totals": 1},
    ],
)
def test_a_bad_option_is_named(saved, option):
    with pytest.raises(mb.DataError, match=f"{next(iter(option))}="):
        mb.read_table(saved(CLEAN), **option)


def test_paths(saved, tmp_path):
    assert mb.read_table(str(saved(CLEAN, "données (copy 2).XLS"))).to_dict("list") == EXPECTED
    for path in [tmp_path / "absent.csv", tmp_path]:
        with pytest.raises(mb.DataError, match="cannot be read"):
            mb.read_table(path)
    with pytest.raises(mb.DataError, match="Its sheets are"):
        mb.read_table(saved(workbook(Data=GRID)), sheet="Other")


@pytest.mark.parametrize(
    ("label", "page"),
    [("Peña", "cp1252"), ("Dvořák", "cp1250"), ("Иванов", "cp1251"), ("Işık", "cp1254"), ("田中", "cp932")],
)
def test_an_uncertain_code_page_is_never_silent(saved, label, page):
    path = saved(f"study,estimate\n{label},0.5\n".encode(page))
    with pytest.warns(mb.MetabookWarning, match="encoding="):
        assert mb.read_table(path)["estimate"].tolist() == [0.5]
    assert mb.read_table(path, encoding=page)["study"].tolist() == [label]


@pytest.mark.parametrize(
    "label", ["Иванов", "田中", "진갠", "Ana 👩\u200d🎨", "=1+1", "#1", "# 1", "null", "1.10", "1e3", "007"]
)
def test_labels_stay_as_typed(saved, label):
    assert mb.read_table(saved(f"study,estimate\n{label},0.5\n2,0.3\n"))["study"].tolist() == [label, "2"]


@pytest.mark.parametrize(
    "cell", ["NR", "p < .05", "about 0.5", "(0.5)", "0.5-", "12%", "2 mg", "0.5²", "0.5*", "#DIV/0!"]
)
def test_a_cell_that_is_no_number_stays_and_its_study_is_named(saved, cell):
    path = saved(GERMAN.replace("-1,3", cell))
    assert mb.read_table(path)["estimate"].tolist() == [-0.512, 0.25, cell]
    with pytest.raises(mb.DataError, match="'estimate'.*'Lee'"):
        mb.RandomEffects(path)


@pytest.mark.parametrize("cell", ["", "NA", "NaN", "n/a", ".", "#N/A"])
def test_a_missing_number_is_nan(saved, cell):
    np.testing.assert_array_equal(
        mb.read_table(saved(CLEAN.replace("0.25", cell)))["estimate"], [-0.512, np.nan, -1.3]
    )


@pytest.mark.parametrize("place", ["first", "middle", "last", "apart"])
@pytest.mark.parametrize(
    "row",
    [
        "Okafor,,,,",
        "Okafor 2010",
        "Okafor et al.,,,,",
        "van der Berg and de Wit (2010),,,,",
        "*Okafor and Lee 2010,,,,",
        "Notes 2010,,,,",
        "*Big Trial,,,,",
        "Okafor,,NR,NR,NR",
        "The Very Long Name of a Study Group.,,NA,NA,NA",
        "Okafor,,see text,see text,lost",
        "Overall 1987,,0.1,0.1,10",
    ],
)
def test_a_study_never_vanishes(saved, row, place):
    lines = CLEAN.splitlines()
    lines.insert({"first": 1, "middle": 2}.get(place, 4), "\n" * (place == "apart") + row)
    table = mb.read_table(saved("\n".join(lines)))
    assert sorted(table["study"]) == sorted([*EXPECTED["study"], row.split(",")[0]])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Pooled cohort,1,0.1,0.1,10", "Kept 'Pooled cohort'"),
        (",,0.1,0.1,10", "line 5, which has no label"),
        ("Okafor,1,0.1,10", "fewer cells"),
    ],
)
def test_a_suspicious_study_stays_with_a_warning(saved, row, message):
    with pytest.warns(mb.MetabookWarning, match=message):
        assert len(mb.read_table(saved(CLEAN + row))) == 4


def test_a_category_called_overall_is_no_total(saved):
    assert len(mb.read_table(saved("group,study,yi\nOverall,A,0.1\nWomen,B,0.2\nMen,C,0.3\n"))) == 3


@pytest.mark.filterwarnings("ignore:.*second row of the header")
def test_names_in_two_rows_are_joined(saved):
    table = mb.read_table(
        saved("Study,Drug,,Placebo,\n,Events,Total,Events,Total\nA,1,10,2,12\nB,3,30,4,32\n")
    )
    assert list(table) == ["Study", "Drug Events", "Drug Total", "Placebo Events", "Placebo Total"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n0,5\n1,25\n", {"x": [0.5, 1.25]}),
        ("0,1\n0.5,2\n", {"0": [0.5], "1": [2]}),
        ("0.5\n0.25\n", {"0": [0.5, 0.25]}),
        ("5.0e-01 1.0e+00\n-2.5e-01 2.0e+00\n", {"0": [0.5, -0.25], "1": [1, 2]}),
        ("# a b\n0.5 1\n0.25 2\n", {"a": [0.5, 0.25], "b": [1, 2]}),
    ],
)
def test_tables_of_bare_numbers(saved, text, expected):
    assert mb.read_table(saved(text)).to_dict("list") == expected


def test_dates_and_truth_values_in_a_sheet_are_not_numbers(saved):
    rows = [
        ["study", "dose", "blind", "se"],
        [1, datetime.date(2020, 1, 2), True, 0.1],
        [2.5, 3, False, 1 / 3],
    ]
    expected = {"study": ["1", "2.5"], "dose": ["2020-01-02", 3], "blind": [True, False], "se": [0.1, 1 / 3]}
    assert mb.read_table(saved(workbook(Data=rows))).to_dict("list") == expected


INTERVALS = [
    "0.72 (0.55 to 0.94)",
    "0.72 [0.55, 0.94]",
    "0.72 (0.55-0.94)",
    "0·72 (0·55–0·94)",
    "0,72 (0,55; 0,94)",
]
INTERVALS += [
    "0.72(0.55,0.94)",
    "0.72 (95% CI 0.55 - 0.94)",
    "0.72, 95% CI: 0.55 to 0.94",
    "0.72, 95% CI [0.55, 0.94]",
]


@pytest.mark.parametrize("cell", INTERVALS)
@pytest.mark.parametrize(
    "name", ["OR (95% CI)", "OR [95%-CI]", "OR（95% CI）", "OR", "OR, 95% confidence interval"]
)
def test_an_interval_in_one_cell_reaches_the_model(saved, name, cell):
    path = saved(f"Study\t{name}\nA\t{cell}\n")
    assert mb.read_table(path).to_dict("list") == {
        "Study": ["A"],
        "OR": [0.72],
        "lower": [0.55],
        "upper": [0.94],
    }
    expected = [np.log(0.72), np.log(0.94 / 0.55) / (2 * 1.959964)]
    np.testing.assert_allclose(mb.RandomEffects(path, tau=0).data.loc["A"], expected, rtol=1e-6)


@pytest.mark.parametrize("cell", ["-0.9 to -0.1", "(-0.9--0.1)", "[−0.9, −0.1]", "−0.9–−0.1"])
def test_an_interval_alone_in_its_cell(saved, cell):
    table = mb.read_table(saved(f"study;estimate;95% CI\nA;-0.5;{cell}\n"))
    assert table.to_dict("list") == {"study": ["A"], "estimate": [-0.5], "lower": [-0.9], "upper": [-0.1]}


@pytest.mark.parametrize(
    "text",
    [
        "study;OR (90% CI)\nA;0.72 (0.55 to 0.94)",
        "study;OR (CI 90)\nA;0.72 (0.55 to 0.94)",
        "study;OR\nA;0.72 (90% CI 0.55 to 0.94)",
        "study;OR;90% CI\nA;0.72;0.55 to 0.94",
        "Odds ratios with 90% confidence intervals\nstudy;OR (CI)\nA;0.72 (0.55 to 0.94)",
    ],
)
def test_another_level_is_not_taken_for_95(saved, text):
    with pytest.warns(mb.MetabookWarning, match="level=0.9"):
        table = mb.read_table(saved(text))
    with pytest.warns(mb.MetabookWarning, match="as 90% limits"):
        model = mb.RandomEffects(table, tau=0)
    assert model.data.loc["A", "se"] == pytest.approx(np.log(0.94 / 0.55) / (2 * 1.644854), rel=1e-6)


def test_a_level_above_separate_limits_is_not_lost(saved):
    with pytest.warns(mb.MetabookWarning, match="level=0.9"):
        table = mb.read_table(saved(",,90% CI,\nstudy,OR,lower,upper\nA,0.72,0.55,0.94\n"))
    assert list(table)[2:] == ["90% CI lower", "90% CI upper"]


def test_mixed_levels_stay_as_text(saved):
    with pytest.warns(mb.MetabookWarning, match="90% and 95%"):
        assert list(mb.read_table(saved("study;OR\nA;0.7 (90% CI 0.5 to 0.9)\nB;0.7 (0.5 to 0.9)"))) == [
            "study",
            "OR",
        ]


def test_several_intervals_must_be_chosen_among(saved):
    table = mb.read_table(saved("study;OR (95% CI);HR (95% CI)\nA;0.7 (0.5 to 0.98);2 (1 to 4)\n"))
    with pytest.raises(mb.DataError, match="HR lower"):
        mb.RandomEffects(table, tau=0)
    model = mb.RandomEffects(table, "HR", lower="HR lower", upper="HR upper", tau=0)
    assert model.data.loc["A", "estimate"] == pytest.approx(np.log(2))


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("Age", "18-65"),
        ("Median (IQR)", "54 (41-66)"),
        ("Mean (SD)", "12 (4,5)"),
        ("Age", "54 (41-66)"),
        ("Age (95% CI)", "54 (41-66)"),
    ],
)
def test_other_brackets_are_not_the_estimates_interval(saved, name, cell):
    assert "lower" not in mb.read_table(saved(f"study;estimate;{name}\nA;50;{cell}\n"))


def test_a_study_without_its_interval_is_named(saved):
    with pytest.raises(mb.DataError, match="'lower'.*'B'"):
        mb.RandomEffects(saved("study;OR (95% CI)\nA;0.7 (0.5 to 0.98)\nB;0.8\n"), tau=0)


def draws(**options):
    rng = np.random.default_rng(1)
    table = {
        "study": np.repeat(["NA", "007", "Müller, A"], 2500),
        "draw": np.arange(7500),
        "mu": rng.normal(size=7500),
    }
    return pd.DataFrame(table), pd.DataFrame(table).to_csv(index=False, lineterminator="\n", **options)


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, {"quoting": 2}])
def test_a_long_regular_file_is_read_exactly_by_the_quick_way(saved, monkeypatch, options):
    table, text = draws(**options)
    text += text.split("\n", 1)[1]
    monkeypatch.setattr(read, "_from_layout", None)
    pd.testing.assert_frame_equal(mb.read_table(saved(text)), pd.concat([table, table], ignore_index=True))


@pytest.mark.filterwarnings("ignore::metabook.MetabookWarning")
@pytest.mark.parametrize(
    "tail",
    [
        "A,1,NA",
        "A,1,",
        "A,1,NR",
        "A,007,0.5",
        "A,1,−0.5",
        "Total,1,0.5",
        "Note: simulated",
        ",,",
        "A,1",
        " A ,1,0.5",
        "A,,inf",
        "A,1,True",
    ],
)
def test_an_oddity_at_the_end_of_a_long_file_is_read_as_in_a_short_one(saved, monkeypatch, tail):
    path = saved(draws()[1] + tail + "\n")
    monkeypatch.setattr(read, "_LONG", 2000)
    long = mb.read_table(path)
    monkeypatch.setattr(read, "_LONG", 10**9)
    pd.testing.assert_frame_equal(long, mb.read_table(path), check_exact=True)


def test_limits(saved, monkeypatch):
    with pytest.raises(mb.DataError, match="column XFD and row 5,000"):
        mb.read_table(saved(workbook(Data=[*GRID, *[[]] * 4995, {"XFD": 1}])))
    monkeypatch.setitem(LIMITS, "bytes in a table file", 50_000)
    monkeypatch.setattr(read, "_LONG", 2000)
    assert len(mb.read_table(saved(draws()[1]))) == 7500
    with pytest.raises(mb.DataError, match="limit of 50,000"):
        mb.read_table(saved(draws()[1] + "Note: simulated"))
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 60_000)
    with pytest.raises(mb.DataError, match="unpacked"):
        mb.read_table(saved(packed.getvalue()))
    monkeypatch.setitem(LIMITS, "bytes in a file of draws or a saved fit", 60_000)
    with pytest.raises(mb.DataError, match="limit of 60,000"):
        mb.read_table(saved(draws()[1]))
