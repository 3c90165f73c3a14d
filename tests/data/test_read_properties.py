"""Properties of the reader, on generated tables. The examples are the same on every run."""

import contextlib
import csv
import io
import warnings

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import metabook as mb
from metabook.data.tables.cells import read_number
from metabook.data.tables.intervals import read_interval

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=200, suppress_health_check=list(HealthCheck)
)
labels = st.from_regex(r"[BKQZÉØŁЖ田][a-zäçñř'\"]{0,6}([,;]? (19|20)[0-9]{2})?|00[0-9]|NA", fullmatch=True)
numbers = st.integers(-(10**8), 10**8).map(lambda n: n / 10**4)
studies = st.lists(st.tuples(labels, numbers | st.none(), numbers), min_size=1, max_size=8)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("read") / "table"


def spell(x, mark, group, minus):
    return "" if x is None else f"{x:,.4f}".translate(str.maketrans({",": group, ".": mark, "-": minus}))


spellings = st.tuples(
    st.sampled_from([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]),
    st.sampled_from("-−–"),
).map(lambda pair: (*pair[0], pair[1]))


def assert_holds(table, rows):
    assert list(table) == ["study", "estimate", "se"]
    assert [(s, None if y != y else y, se) for s, y, se in table.itertuples(index=False)] == rows


@seeded
@given(
    studies,
    spellings,
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([[], [["Table 1"], []], [["Effects, by trial", "", ""]]]),
    st.sampled_from([[], [[], ["Note: SE, standard error"]], [["† Adjusted for age", "", ""]]]),
)
def test_any_way_of_saving_gives_the_table_back(
    path, rows, spelling, separator, encoding, end, quoting, above, below
):
    body = [[study, spell(y, *spelling), spell(se, *spelling)] for study, y, se in rows]
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=end, quoting=quoting)
    writer.writerows([*above, ["study", "estimate", "se"], *body, *below])
    path.write_bytes(text.getvalue().encode(encoding))
    assert_holds(mb.read_table(path), rows)


@settings(seeded, max_examples=40)
@given(studies, st.integers(0, 3), st.integers(0, 3))
def test_a_sheet_gives_the_table_back_wherever_it_stands(path, rows, down, right):
    book = openpyxl.Workbook()
    for row in [*[[]] * down, ["study", "estimate", "se"], *rows]:
        book.active.append([None] * right + list(row))
    book.save(path)
    assert_holds(mb.read_table(path), rows)


@seeded
@given(st.floats(allow_nan=False))
def test_a_printed_number_is_read_exactly(x):
    assert read_number(repr(x), ".") == x == read_number(repr(x).replace(".", ","), ",")


@seeded
@given(
    st.tuples(numbers, numbers, numbers),
    st.sampled_from(".,"),
    st.sampled_from([" to ", ", ", ",", "; ", "-", " – "]),
)
def test_an_interval_keeps_its_signs(values, mark, between):
    y, lower, upper = (spell(x, mark, "", "-") for x in values)
    assert (
        tuple(read_number(part, mark) for part in read_interval(f"{y} ({lower}{between}{upper})")[:3])
        == values
    )


PIECES = [
    "study",
    "OR (90% CI)",
    "Total",
    "Note:",
    "NA",
    "1",
    "0.5",
    "1,234",
    "2 (1-3)",
    "é",
    "sep=",
    *',,;\t\n\n\n\r" #\0',
]


@settings(seeded, max_examples=1000)
@given(
    st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=30).map(lambda p: "".join(p).encode())
)
def test_any_bytes_give_a_table_or_a_data_error(path, content):
    path.write_bytes(content)
    with warnings.catch_warnings(), contextlib.suppress(mb.DataError):
        warnings.simplefilter("ignore", mb.MetabookWarning)
        assert len(mb.read_table(path)) > 0
