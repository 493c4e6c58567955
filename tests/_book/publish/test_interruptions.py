"""What a build may replace, and that the next one succeeds however the last one ended."""

import errno
import os
import signal
import subprocess

import pytest
from _book.publish.toy import ran, write_chapter, write_frame
from signalling import posix_only, started

import riskset as rs
from riskset._book.publish import book
from riskset._book.publish.book import build_book, build_from, write_sources
from riskset._book.publish.build_folder import (
    CACHE,
    forget_stale_outputs,
    sparing_edits,
    writing_pages,
)
from riskset._book.publish.chapters import read_chapters
from riskset._book.publish.execution import run_chapters
from riskset.data.sources import sources

# The command, on a toy book to which the real chapters are not added.
BOOK = """
from riskset._book.publish import book; book.write_sources = lambda folder: None
from riskset.cli import app; app()
"""
QUOTING = "from myst_nb import glue\nglue('n', 12345, display=False)"


def put(path, text="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def test_after_a_full_disk_each_source_is_whole_or_absent(tmp_path, monkeypatch):
    def sizes():
        paths = [path.relative_to(tmp_path) for path in tmp_path.rglob("*") if path.is_file()]
        assert all((tmp_path / p).read_bytes() == (sources() / p).read_bytes() for p in paths)
        return len(paths)

    def flush(_, room=iter(range(3))):  # noqa: B008
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(book, "_SOURCES", ["data_synthetic"])
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", flush)
        with pytest.raises(OSError, match="No space"):
            write_sources(tmp_path)
    assert sizes() == 3
    write_sources(tmp_path)
    assert sizes() > 3


@pytest.mark.parametrize("name", ["html/index.html", "riskset.pdf"])
def test_another_projects_build_is_refused_and_left_alone(tmp_path, name):
    theirs = put(tmp_path / "_build" / name)
    with pytest.raises(rs.DataError, match="did not write"):
        build_book(tmp_path)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [theirs]


@pytest.mark.parametrize("cause", ["interruption", "new library", None])
def test_sphinx_starts_afresh_when_it_must_and_spares_a_users_files(tmp_path, cause):
    forget_stale_outputs(tmp_path)
    with writing_pages(tmp_path):
        its = [put(tmp_path / name) for name in (".doctrees/a", "html/book/a.html")]
    users = [put(tmp_path / "html" / name) for name in ("CNAME", ".git/HEAD", "book/notes.txt")]
    if cause == "interruption":
        with pytest.raises(KeyboardInterrupt), writing_pages(tmp_path):
            raise KeyboardInterrupt
    elif cause:
        put(tmp_path / "inputs.txt", "an earlier library")
    forget_stale_outputs(tmp_path)
    with writing_pages(tmp_path):
        assert [path.exists() for path in its] == [cause is None] * 2
        assert all(path.exists() for path in users)


@pytest.mark.parametrize("name", ["riskset.pdf", "html/notebooks/01_a.ipynb"])
def test_an_edition_or_a_notebook_that_was_edited_is_not_replaced(tmp_path, name):
    for text in ("first", "second"):
        with sparing_edits(tmp_path, ["pdf"]):
            put(tmp_path / name, text)
    with sparing_edits(tmp_path, []):  # a build of the pages alone does not forget the PDF
        pass
    put(tmp_path / name, "with my notes")
    for _ in range(2):
        with pytest.raises(rs.DataError, match=name), sparing_edits(tmp_path, ["pdf"]):
            pass
    (tmp_path / name).rename(tmp_path / "kept")
    with sparing_edits(tmp_path, ["pdf"]):
        pass


def test_a_cache_that_was_cut_short_is_mended(tmp_path):
    def run():
        run_chapters(read_chapters(tmp_path), tmp_path / "_build", {}, 1)
        return ran(tmp_path)

    write_chapter(tmp_path, "a")
    put(tmp_path / "_build" / CACHE / "global.db", "")
    assert run() == ["a"]
    (outputs,) = (tmp_path / "_build").rglob("*.ipynb")
    outputs.write_bytes(outputs.read_bytes()[:50])
    assert run() == ["a"]
    assert run() == []


@pytest.fixture
def top(tmp_path):
    write_frame(tmp_path, "a")
    write_chapter(tmp_path, "a", QUOTING, prose="It is {glue:text}`n` ≤ ∞.")
    return tmp_path


def assert_is_built(top):
    assert "12345" in (top / "_build/html/book/a.html").read_text(encoding="utf-8")
    assert "12345" in (top / "_build/html/notebooks/01_a.ipynb").read_text(encoding="utf-8")


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL"])
@pytest.mark.parametrize("moment", [".doctrees/environment.pickle", "html/book/a.html"])
def test_a_build_succeeds_after_one_was_stopped_while_writing_the_pages(top, stop, moment):
    with started(BOOK, "book", top) as command:
        command.reach((top / "_build" / moment).exists)
        (os.killpg if stop == "SIGINT" else os.kill)(command.pid, getattr(signal, stop))
        command.assert_all_end()
    assert command.returncode
    build_from(top)
    assert_is_built(top)
    assert ran(top) == ["a"]


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_signal_ends_the_kernels_and_their_children(top, stop):
    cell = "import subprocess\nsubprocess.run(': > ../ready; sleep 600', shell=True)"
    write_chapter(top, "a", cell)
    with started(BOOK, "book", top) as command:
        command.reach((top / "ready").exists)
        assert any("ipykernel_launcher" in p.cmdline() for p in command.family)
        command.send_signal(getattr(signal, stop))
        command.assert_all_end()


@posix_only
@pytest.mark.slow
def test_two_builds_at_once_both_succeed_with_output_that_is_not_unicode(top):
    top = top.rename(top.with_name(f"{top.name}≤"))
    how = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "stdout": subprocess.PIPE}
    with started(BOOK, "book", top, **how) as one, started(BOOK, "book", top, **how) as two:
        for command in (one, two):
            assert b"<=/_build/html/index.html" in command.communicate(timeout=600)[0]
    assert_is_built(top)
    assert ran(top) == ["a"]
