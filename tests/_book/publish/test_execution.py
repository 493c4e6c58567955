import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from _book.publish.toy import ran, write_chapter

import riskset as rs
from riskset._book.publish import progress
from riskset._book.publish.chapters import read_chapters
from riskset._book.publish.execution import run_chapters
from riskset._book.publish.progress import time_left


def run(top, workers=2):
    settings = {"timeout": 120, "stderr_output": "error"}
    run_chapters(read_chapters(top), top / "_build", settings, workers)


def test_chapters_run_at_once_on_a_core_each(tmp_path):
    for name, other in ["ab", "ba"]:  # neither can end until the other has begun
        wait = f"import time\nwhile {other!r} not in open('../ran.txt').read(): time.sleep(0.05)"
        cores = "import joblib\nassert joblib.cpu_count() == 1"
        threads = (
            "import numpy, threadpoolctl\n"
            "assert {pool['num_threads'] for pool in threadpoolctl.threadpool_info()} <= {1}"
        )
        write_chapter(tmp_path, name, wait, cores, threads)
    run(tmp_path)
    assert sorted(ran(tmp_path)) == ["a", "b"]


def test_the_longest_goes_first_and_the_time_left_is_shown(tmp_path, capsys):
    write_chapter(tmp_path, "a")
    write_chapter(tmp_path, "b")
    (record := tmp_path / "_build" / "seconds.json").parent.mkdir()
    record.write_text('{"a": 240, "b": 600}')
    run(tmp_path, workers=1)
    assert ran(tmp_path) == ["b", "a"]
    first, second, third = capsys.readouterr().err.splitlines()
    assert first == "Running 2 chapters, 1 at a time, with 0 cached; about 14 min left"
    assert second.startswith("[1/2] b ran in ")
    assert second.endswith("about 4 min left")
    assert third.startswith("[2/2] a ran in ")
    assert json.loads(record.read_text())["b"] != 600


def test_chapters_that_end_together_are_counted_one_by_one(tmp_path, capsys, monkeypatch):
    for name in "ab":
        write_chapter(tmp_path, name)
    monkeypatch.setattr(progress, "write_atomically", lambda *_: time.sleep(0.1))
    clock = progress.Progress(read_chapters(tmp_path), 2, tmp_path / "seconds.json")
    for name in "ab":
        clock.begin(name)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(clock.end, "ab", [False, False]))
    assert [line[:5] for line in capsys.readouterr().err.splitlines()] == ["[1/2]", "[2/2]"]


def test_the_time_left_follows_the_queue():
    assert time_left([5], [4, 3, 1], workers=2) == 7
    assert time_left([], [9, 1, 1], workers=3) == 9


def test_failures_are_named_with_their_cells_and_only_they_run_again(tmp_path):
    write_chapter(tmp_path, "good")
    write_chapter(tmp_path, "raises", "x = 0", "1 / x")
    write_chapter(tmp_path, "warns", "import warnings\nwarnings.warn('careful')")
    with pytest.raises(rs.DataError) as error:
        run(tmp_path)
    message = str(error.value)
    line = (tmp_path / "book" / "raises.md").read_text().splitlines().index("1 / x")
    assert f"'raises' failed in code cell 3, at book/raises.md:{line}\n\n    1 / x" in message
    assert "ZeroDivisionError: division by zero" in message
    assert "'warns' failed in code cell 2" in message
    assert "UserWarning: careful" in message
    assert "good" not in message
    assert len(ran(tmp_path)) == 3
    write_chapter(tmp_path, "raises", "x = 1", "1 / x")
    (tmp_path / "book" / "warns.md").unlink()
    run(tmp_path)
    assert ran(tmp_path) == ["raises"]


def test_an_edit_reruns_only_the_chapter_whose_code_changed(tmp_path):
    write_chapter(tmp_path, "a", "1")
    write_chapter(tmp_path, "b", "1")
    run(tmp_path)
    assert sorted(ran(tmp_path)) == ["a", "b"]
    write_chapter(tmp_path, "a", "1", prose="New words.")
    write_chapter(tmp_path, "b", "2")
    run(tmp_path)
    assert ran(tmp_path) == ["b"]
