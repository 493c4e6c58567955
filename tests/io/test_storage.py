import errno
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from riskset.io.storage import write_atomically


def test_threads_can_write_one_file_at_once(tmp_path):
    contents = [str(digit) * 1000 for digit in range(10)] * 10
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda content: write_atomically(tmp_path / "file", content), contents))
    assert [path.read_text() in contents for path in tmp_path.iterdir()] == [True]


def refuse(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("has_links", [True, False])
def test_of_many_who_may_not_replace_a_file_only_one_writes_it(tmp_path, monkeypatch, has_links):
    if not has_links:
        monkeypatch.setattr(os, "link", refuse(errno.EPERM))
    write = partial(write_atomically, tmp_path / "file", replace=False)
    with ThreadPoolExecutor(4) as pool:
        errors = [job.exception() for job in [pool.submit(write, str(n)) for n in range(20)]]
    assert sum(isinstance(error, FileExistsError) for error in errors) == 19
    assert [path.read_text() for path in tmp_path.iterdir()] == [str(errors.index(None))]


def test_a_full_disk_leaves_the_old_file_and_is_named_with_it(tmp_path, monkeypatch):
    (file := tmp_path / "table.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", refuse(errno.ENOSPC))
    with pytest.raises(OSError, match=r"No space.*table\.csv"):
        write_atomically(file, "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_a_private_file_with_the_longest_name_stays_private(tmp_path):
    (file := tmp_path / ("x" * 255)).touch(mode=0o600)
    write_atomically(file, "new")
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("new", 0o600)
