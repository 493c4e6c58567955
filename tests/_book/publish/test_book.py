import json

import pytest
from _book.publish.toy import ran, write_chapter, write_frame

import riskset as rs
from riskset._book.publish.book import build_from, write_sources
from riskset._book.publish.build_folder import forget_stale_outputs


def test_an_edited_source_is_never_overwritten(tmp_path):
    write_sources(tmp_path)
    (tmp_path / "book" / "cox.md").write_text("mine")
    (tmp_path / "_toc.yml").unlink()
    write_sources(tmp_path)
    assert (tmp_path / "book" / "cox.md").read_text() == "mine"
    assert (tmp_path / "_toc.yml").is_file()


def test_cached_outputs_last_until_the_library_changes(tmp_path):
    forget_stale_outputs(tmp_path)
    (cache := tmp_path / ".jupyter_cache").mkdir()
    forget_stale_outputs(tmp_path)
    assert cache.exists()
    (tmp_path / "inputs.txt").write_text("an earlier library")
    forget_stale_outputs(tmp_path)
    assert not cache.exists()


def quoting(value):
    return f"from myst_nb import glue\nglue('n', {value}, display=False)"


@pytest.mark.slow
def test_a_book_and_then_a_preview_run_each_chapter_once(tmp_path, capfd):
    write_frame(tmp_path, "a", "b")
    says = "It is {glue:text}`n`. See {ref}`there <there>`."
    write_chapter(tmp_path, "a", quoting(1), prose=says)
    write_chapter(tmp_path, "b", quoting(2), prose=f"(there)=\n## There\n\n{says}")
    assert build_from(tmp_path).is_file()
    assert sorted(ran(tmp_path)) == ["a", "b"]
    assert "encryption" not in capfd.readouterr().err

    write_chapter(tmp_path, "a", quoting(12345), prose=says)
    write_chapter(tmp_path, "b", "1 / 0", prose="(there)=\n## There")
    assert "12345" in build_from(tmp_path, only=["a"]).read_text(encoding="utf-8")
    assert ran(tmp_path) == ["a"]
    quoted = json.loads((tmp_path / "book" / "quoted.json").read_text())
    assert quoted == {"a": {"n": "12345"}, "b": {"n": "2"}}


def test_a_preview_of_no_such_page_lists_the_pages(tmp_path):
    write_frame(tmp_path)
    with pytest.raises(rs.DataError, match="'index'"):
        build_from(tmp_path, only=["indx"])
