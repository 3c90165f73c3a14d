"""Files of Stata, SPSS and R, compressed files, East Asian code pages, and limits that act before the work."""

import bz2
import gzip
import io
import lzma
import os
import threading
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import metabook as mb
from metabook.data.draws.files import read_draws
from metabook.data.limits import LIMITS
from metabook.data.tables import read

PROGRAMS = Path(__file__).parent / "programs"  # written by write.R there
TEXT = b"study,estimate,se\nAhn,0.5,0.1\nBerg,-0.3,0.2\n"
TABLE = {"study": ["Ahn", "Berg"], "estimate": [0.5, -0.3], "se": [0.1, 0.2]}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize("name", ["trials.rds", "trials_xz.rds", "trials_plain.rds", "trials.rda"])
def test_what_r_wrote(name):
    table = mb.read_table(PROGRAMS / name)
    assert table["study"].tolist() == ["Müller 2001", "NA", "Lee 2004"]
    np.testing.assert_array_equal(table[["yi", "n"]], [[-0.512, 1250], [0.25, 84], [np.nan, np.nan]])
    assert table["allocation"].cat.categories.tolist() == ["random", "alternate"]
    assert table["blind"].tolist() == [True, False, True]


def test_a_workspace_with_several_tables():
    with pytest.raises(mb.DataError, match=r"\['trials', 'effects'\].*sheet="):
        mb.read_table(PROGRAMS / "workspace.RData")
    model = mb.RandomEffects(mb.read_table(PROGRAMS / "workspace.RData", sheet="effects"), tau=0)
    assert model.data.loc["Ahn", "estimate"] == pytest.approx(np.log(4 / 123 / (11 / 139)))
    with pytest.raises(mb.DataError, match="no data frame"):
        mb.read_table(PROGRAMS / "list.rds")


def test_a_matrix_of_draws_from_r():
    np.testing.assert_allclose(read_draws(PROGRAMS / "matrix.rds")["b"], np.sqrt(np.arange(1, 13)))


@pytest.mark.parametrize("compress", [False, True])
def test_spss_labels_and_declared_missing_values(tmp_path, compress):
    frame = pd.DataFrame(TABLE).assign(arm=[2.0, 1.0], n=[999.0, 40.0], dose=[99.0, 5.0])
    pyreadstat.write_sav(
        frame,
        tmp_path / "t.sav",
        compress=compress,
        variable_value_labels={"arm": {1: "drug", 2: "diet"}, "dose": {99: "not reported"}},
        missing_ranges={"n": [999]},
    )
    table = mb.read_table(tmp_path / "t.sav")
    assert table[list(TABLE)].to_dict("list") == TABLE and table["n"].isna().tolist() == [True, False]
    assert table["arm"].tolist() == ["diet", "drug"] and table["dose"].tolist() == ["not reported", 5]


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_in_single_precision_with_a_total(tmp_path, version):
    frame = pd.DataFrame(
        {name: [*cells, "Overall" if name == "study" else 0.1] for name, cells in TABLE.items()}
    )
    frame.astype({"estimate": "float32"}).to_stata(tmp_path / "t.dta", write_index=False, version=version)
    with pytest.warns(mb.MetabookWarning, match="Overall"):
        assert mb.read_table(tmp_path / "t.dta").to_dict("list") == TABLE


def test_a_factor_survives_a_fit_and_saving(tmp_path, bcg):
    bcg.assign(allocation=bcg["allocation"].astype("category")).to_stata(
        tmp_path / "t.dta", write_index=False
    )
    fit = mb.RandomEffects(tmp_path / "t.dta", moderators="allocation").fit(seed=1)
    fit.save(tmp_path / "fit.nc")
    expected = mb.RandomEffects(bcg, moderators="allocation").fit(seed=1).summary()
    pd.testing.assert_frame_equal(mb.load(tmp_path / "fit.nc").summary(), expected)


@pytest.mark.parametrize("name", ["trials.rds", "trials_plain.rds", "trials.rda"])
@pytest.mark.parametrize("share", [0.3, 0.95])
def test_a_programs_file_cut_short(saved, name, share):
    raw = (PROGRAMS / name).read_bytes()
    with pytest.raises(mb.DataError):
        mb.read_table(saved(raw[: int(share * len(raw))]))


PACKERS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    lambda raw: zipped({"a/t.csv": raw, "__MACOSX/a/._t.csv": b"x"}),
]


@pytest.mark.parametrize("pack", PACKERS)
def test_packed_tables(saved, monkeypatch, pack):
    assert mb.read_table(saved(pack(TEXT))).to_dict("list") == TABLE
    with pytest.raises(mb.DataError, match="damaged"):
        mb.read_table(saved(pack(TEXT)[:-25]))
    monkeypatch.setitem(LIMITS, "bytes in a table file", 10_000)
    with pytest.raises(mb.DataError, match="limit of 10,000"):
        mb.read_table(saved(pack(TEXT * 1000)))


def test_zips_that_are_refused(saved, monkeypatch, tmp_path):
    monkeypatch.setitem(LIMITS, "bytes in a table file", 10_000)
    for members, message in [
        ({"a.csv": TEXT, "b.csv": TEXT}, "2 tables"),
        ({"a.png": b"x"}, "no table"),
        ({"a.zip": zipped({"b.zip": zipped({"t.csv": TEXT})})}, "no table"),
        ({f"{i}.zip": zipped({"t.csv": b" " * 4000}) for i in range(5)}, "limit of 10,000"),
    ]:
        with pytest.raises(mb.DataError, match=message):
            mb.read_table(saved(zipped(members)))
    with pytest.raises(mb.DataError, match="unusual way"):
        mb.read_table(saved(zipped({"t.csv": TEXT}, zipfile.ZIP_BZIP2)))
    assert len(mb.read_table(saved(zipped({"../t.csv": TEXT})))) == 2
    assert [file.name for file in tmp_path.iterdir()] == ["table"] and not (
        tmp_path.parent / "t.csv"
    ).exists()


@pytest.mark.parametrize(
    "start", [b"", TEXT * 10_000, TEXT + b"Ahn,0.5,0.1\n" * 30_000], ids=["zeros", "odd", "regular"]
)
def test_a_huge_file_is_refused_without_being_loaded(saved, monkeypatch, start):
    monkeypatch.setattr(read, "_LONG", 2000)
    os.truncate(path := saved(start), 1_000_000_000)  # sparse, so it takes no room on disk
    tracemalloc.start()
    with pytest.raises(mb.DataError, match="limit of 200,000,000"):
        mb.read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_rows_are_counted_before_they_are_parsed(saved, monkeypatch):
    monkeypatch.setitem(LIMITS, "studies", 2)
    assert len(read.read_studies(saved(TEXT + b",,\n" * 50))) == 2
    monkeypatch.setattr(read, "_from_cells", None)
    for last in (b"Cruz,0.1,0.1\n", b"Cruz,0.1,0.1"):
        with pytest.raises(mb.DataError, match="limit of 2 studies"):
            read.read_studies(saved(TEXT + last))


def test_the_home_folder(saved, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(saved(TEXT, "~no such user.csv").parent)
    assert len(mb.read_table("~/~no such user.csv")) == len(mb.read_table("~no such user.csv")) == 2


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[TEXT], daemon=True).start()
    assert mb.read_table(pipe).to_dict("list") == TABLE


@pytest.mark.filterwarnings("ignore:.*does not state its encoding")
@pytest.mark.parametrize(
    "page, names",
    [
        ("gbk", "张伟 王芳 李娜 刘洋 陈静 杨勇"),
        ("gbk", "王 李 张"),
        ("gbk", "赵敏等 周杰A组 欧阳锋"),
        ("cp949", "김민수 이영희 박지훈 최수진"),
        ("cp949", "김 이 박"),
        ("cp950", "張偉 劉洋 陳靜"),
        ("cp932", "田中 山田 佐藤 さくら"),
        ("cp1251", "Иванов Петров Ли"),
        ("cp1252", "µg °C O’Neil"),
    ],
)
def test_code_pages(saved, page, names):
    labels = [f"{name} 2001" for name in names.split()]
    path = saved(("study,estimate\n" + "".join(f"{label},0.5\n" for label in labels)).encode(page))
    assert mb.read_table(path)["study"].tolist() == labels


def test_a_doubt_between_chinese_and_korean_names_both(saved):
    with pytest.warns(mb.MetabookWarning, match=r"cp949 \(Korean\).*cp936 \(GBK"):
        mb.read_table(saved("study,estimate\n李娜,0.5\n".encode("gbk")))


def test_models_named_in_a_column_of_their_own_are_totals(saved):
    text = b"Model,Study name,g,se\n,A,-0.7,0.3\n,B,-0.5,0.2\nFixed,,-0.57,0.1\nRandom,,-0.57,0.1\n"
    with pytest.warns(mb.MetabookWarning, match="Left out 'Fixed'.*'Random'"):
        assert mb.read_table(saved(text))["Study name"].tolist() == ["A", "B"]
