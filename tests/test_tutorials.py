"""Copying the book from a checkout. tests/packaging does it from a wheel."""

from pathlib import Path

import pytest

import metabook as mb
from metabook.tutorials import copy_book

BOOK = Path(__file__).parents[1] / "nbs"


def test_a_second_copy_restores_what_is_missing_and_keeps_edits(tmp_path):
    assert copy_book(tmp_path / "my book") == tmp_path / "my book" / "index.ipynb"
    edited, deleted = tmp_path / "my book" / "tutorials.ipynb", tmp_path / "my book" / "api.ipynb"
    edited.write_text("mine")
    deleted.unlink()
    with pytest.warns(mb.MetabookWarning, match="Kept your own .*tutorials.ipynb"):
        copy_book(tmp_path / "my book")
    assert edited.read_text() == "mine" and deleted.read_bytes() == (BOOK / "api.ipynb").read_bytes()


def test_an_unusable_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(mb.DataError, match="cannot be written"):
        copy_book(tmp_path / "file")
    with pytest.raises(mb.DataError, match="inside the book"):
        copy_book(BOOK / "copy")
