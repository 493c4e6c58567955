"""What `riskset reproduce` may replace, and what an interrupted run leaves."""

import errno
import json
import os
import runpy
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from signalling import posix_only, started
from support import TOP
from typer.testing import CliRunner

import riskset as rs
from riskset._book.reproduce import analyses, stored
from riskset._book.reproduce.analyses import Options, claimed, run_analysis
from riskset._book.reproduce.replacing import fingerprint
from riskset._book.reproduce.schedule import run_analyses
from riskset._book.reproduce.stored import read_results
from riskset.cli import app

# It takes a real analysis's name, so that its tables are known before it runs.
NAME = "transplant"
TOY = f"""# # A toy
import pathlib
import pandas as pd
from riskset._book.reproduce.analyses import Run

run = Run({NAME!r}, seed=1)
log = pathlib.Path(__file__).with_name("ran.txt")
log.write_text("")
run.keep("table1", run.simulate("draws", lambda rng: [{{"u": rng.random()}}], 4))
if run.on_stand_in:
    run.keep("recovery", pd.DataFrame({{"n": [run.options.replicates]}}))
else:
    run.keep("rows_used", run.options.data)
run.finish()
"""
MINE, OTHER = pd.DataFrame({"x": [1, 2]}), pd.DataFrame({"x": [1, 3]})


class Toy:
    def __init__(self, top):
        self.script, self.out = top / "analysis" / f"{NAME}.py", top / "out"
        self.folder = self.out / NAME
        self.script.parent.mkdir()
        self.script.write_text(TOY)

    def options(self, **more):
        return Options(**{"workers": 1, "out": self.out, "progress": False} | more)

    def run(self, **more):
        with claimed(NAME, self.options(**more)) as options:
            results = run_analysis(NAME, options)
            if options.data is not None:
                (results.folder / "report.html").write_text(options.data.to_html())

    def files(self):
        return {p.name: p.read_bytes() if p.is_file() else None for p in self.folder.iterdir()}

    def assert_refuses_at_once(self, match, **more):
        (log := self.script.with_name("ran.txt")).unlink(missing_ok=True)
        before = self.files()
        with pytest.raises(rs.DataError, match=match):
            self.run(**more)
        assert self.files() == before
        assert not log.exists()

    def forget_checksums(self):
        """Leave the record as version 0.2.0 wrote it."""
        run = json.loads((self.folder / "run.json").read_text())
        kept = {key: run[key] for key in run if key not in ("input", "files", "checksum")}
        (self.folder / "run.json").write_text(json.dumps(kept))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setattr(analyses, "sources", lambda: tmp_path)
    monkeypatch.setattr(analyses, "library_files", list)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "settings"))
    return Toy(tmp_path)


@pytest.mark.parametrize(
    ("name", "data"),
    [("table1.csv", None), ("run.json", None), ("report.html", MINE), ("table2.png", MINE)],
)
def test_a_users_file_is_never_replaced(toy, name, data):
    toy.folder.mkdir(parents=True)
    (toy.folder / name).write_text('{"mine": 1}')
    toy.assert_refuses_at_once(f"'{name}'.*move", data=data, overwrite=True)
    (toy.folder / name).rename(toy.folder / "notes.txt")
    toy.run(data=data)
    toy.run(data=data)
    assert toy.files()["notes.txt"] == b'{"mine": 1}'


@pytest.mark.parametrize("name", ["recovery.csv", "run.json"])
def test_an_edited_result_is_never_replaced_or_deleted(toy, name):
    toy.run(replicates=2)
    (toy.folder / name).write_bytes(toy.files()[name].replace(b"2", b"7", 1))
    toy.assert_refuses_at_once(f"'{name}'.*changed")
    toy.assert_refuses_at_once(f"'{name}'.*changed", data=MINE, overwrite=True)


def test_its_own_results_are_replaced_whatever_git_did_to_their_line_ends(toy):
    toy.run(replicates=2)
    for name, content in toy.files().items():
        (toy.folder / name).write_bytes(content.replace(b"\n", b"\r\n"))
    toy.run(replicates=3)
    assert len(read_results(NAME, toy.out)["table1"]) == 3
    assert set(toy.files()) == {"run.json", "table1.csv", "recovery.csv", "first_replicates.csv"}


@pytest.mark.parametrize(("first", "second"), [(MINE, OTHER), (MINE, None), (None, MINE)])
def test_results_for_another_input_are_replaced_only_when_asked_and_then_wholly(toy, first, second):
    toy.run(data=first)
    toy.assert_refuses_at_once("--out.*--overwrite", data=second)
    toy.run(data=second, overwrite=True)
    assert set(toy.files()) == {"run.json", *read_results(NAME, toy.out).run["files"]}
    assert ("report.html" in toy.files()) == (second is not None)
    assert ("recovery.csv" in toy.files()) == (second is None)


def test_a_guess_at_the_data_cannot_be_tried_without_the_users_key(toy, monkeypatch, tmp_path):
    mine = fingerprint(MINE)
    assert mine == fingerprint(MINE.copy()) != fingerprint(MINE.rename(columns={"x": "y"}))
    monkeypatch.setattr("typer.get_app_dir", lambda name: tmp_path / "a reader's")
    assert fingerprint(MINE) != mine
    monkeypatch.setattr("typer.get_app_dir", lambda name: toy.script / "no room")
    assert fingerprint(MINE) != fingerprint(MINE)


def test_results_without_checksums_are_rerun_and_kept(toy):
    toy.run(replicates=2)
    toy.forget_checksums()
    (toy.folder / "table1.csv").write_text("edited")
    before = toy.files()
    with pytest.warns(rs.DataWarning, match="earlier-1"):
        toy.run()
    assert {p.name: p.read_bytes() for p in (toy.folder / "earlier-1").iterdir()} == before
    toy.run()
    assert not (toy.folder / "earlier-2").exists()


def test_a_report_without_a_fingerprint_counts_as_another_inputs(toy):
    toy.run(data=MINE)
    toy.forget_checksums()
    (toy.folder / "report.html").unlink()
    toy.assert_refuses_at_once("earlier riskset", data=MINE)
    toy.assert_refuses_at_once("a report on your data")
    toy.run(data=MINE, overwrite=True)


def test_a_releases_results_can_be_run_again(tmp_path):
    shutil.copytree(TOP / "tests/released/fa14806/results", tmp_path, dirs_exist_ok=True)
    options = Options(replicates=2, workers=1, out=tmp_path, progress=False)
    with pytest.warns(rs.DataWarning, match="earlier-1"):
        assert run_analysis("ods_light_chains", options).run["format"] == 1


def test_no_analysis_starts_if_a_later_one_would_be_refused(tmp_path):
    (tmp_path / "transplant").mkdir()
    (tmp_path / "transplant" / "table2.csv").write_text("mine")
    with pytest.raises(rs.DataError, match="table2.csv"):
        next(run_analyses(["ods_light_chains", "transplant"], Options(2, 1, out=tmp_path)))
    assert not (tmp_path / "ods_light_chains").exists()


def test_a_script_that_is_run_by_itself_is_held_to_the_same_rules(toy, monkeypatch):
    monkeypatch.setattr(analyses, "Options", toy.options)
    runpy.run_path(str(toy.script))
    assert not list(toy.out.rglob(".*"))
    (toy.folder / "table1.csv").write_text("edited")
    with pytest.raises(rs.DataError, match="table1.csv"):
        runpy.run_path(str(toy.script))


@pytest.mark.parametrize("step", range(8))
@pytest.mark.parametrize("fault", [KeyboardInterrupt, PermissionError])
def test_a_fault_while_the_files_are_moved_leaves_the_old_ones(toy, monkeypatch, step, fault):
    toy.run(replicates=2)
    before, rename, steps = toy.files(), Path.rename, iter(range(99))

    def faulty(source, target):
        if next(steps) == step:
            raise fault
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", faulty)
    with pytest.raises(fault):
        toy.run(replicates=3)
    assert toy.files() == before | {".checkpoints": None}


def test_a_full_disk_leaves_the_old_results_and_the_finished_replicates(toy, monkeypatch):
    toy.run(replicates=2)
    before, write = toy.files(), stored.write_atomically

    def until_full(path, content):
        if path.name == "recovery.csv":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(stored, "write_atomically", until_full)
        with pytest.raises(OSError, match="No space"):
            toy.run()
    assert toy.files() == before | {".checkpoints": None}
    toy.run(replicates=2)
    assert len(list(toy.folder.glob(".checkpoints/*/*.json"))) == 4  # kept for the longer run
    toy.run()
    assert not list(toy.out.rglob(".*"))


def test_a_report_leaves_no_checkpoint_of_any_data(toy):
    with pytest.raises(KeyboardInterrupt), claimed(NAME, toy.options(data=OTHER)) as options:  # noqa: PT012
        run_analysis(NAME, options)
        raise KeyboardInterrupt
    assert set(toy.files()) == {".checkpoints"}
    toy.run(data=MINE)
    assert not list(toy.out.rglob(".*"))


def test_a_file_that_appears_during_the_run_is_spared(toy):
    with pytest.raises(rs.DataError, match="table1.csv"), claimed(NAME, toy.options()) as options:  # noqa: PT012
        run_analysis(NAME, options)
        (toy.folder / "table1.csv").write_text("mine")
    assert toy.files() == {"table1.csv": b"mine", ".checkpoints": None}


def test_of_two_files_at_once_one_is_refused(toy):
    def write(data):
        with toy.options(data=data).destination_of(NAME).staged() as staged:
            stored.write_results(staged, {"x": data}, record)

    record = {"analysis": NAME, "tables": ["x"], "simulations": {}}
    with ThreadPoolExecutor(2) as pool:
        errors = [job.exception() for job in [pool.submit(write, data) for data in (MINE, OTHER)]]
    assert {type(error) for error in errors} == {type(None), rs.DataError}
    assert read_results(NAME, toy.out)["x"].equals((MINE, OTHER)[errors.index(None)])


def test_the_command_refuses_a_second_file_and_its_remedy_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort = rs.datasets.load("transplant")
    cohort.to_csv("first.csv", index=False)
    cohort.iloc[::2].to_csv("second.csv", index=False)

    def reproduce(*more):
        return CliRunner().invoke(app, ["reproduce", "transplant", "--out", ".", *more])

    assert reproduce("--data", "first.csv").exit_code == 0
    page = Path("transplant/report.html").read_bytes()
    assert "other data" in reproduce("--data", "second.csv").stderr
    assert "a report on your data" in reproduce("--replicates", "2").stderr
    assert Path("transplant/report.html").read_bytes() == page
    assert reproduce("--data", "second.csv", "--overwrite").exit_code == 0
    assert Path("transplant/report.html").read_bytes() != page


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("names", [["weighting"], ["weighting", "designs"]])
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_signal_ends_the_workers_and_leaves_only_checkpoints(tmp_path, stop, names):
    program = (
        "from riskset._book.reproduce import schedule\n"
        "schedule.expected_seconds = lambda name: 1\n"
        "from riskset.cli import app; app()"
    )
    arguments = ["reproduce", *names, "--replicates", 199, "--workers", 3, "--out", tmp_path]
    with started(program, *arguments) as command:
        command.reach(lambda: any(tmp_path.glob("weighting/.checkpoints/*/*.json")))
        assert len(command.family) > 3
        command.send_signal(getattr(signal, stop))
        command.assert_all_end()
    assert not list(tmp_path.glob("*/[!.]*"))
    run_analysis("weighting", Options(replicates=2, workers=1, out=tmp_path, progress=False))
    assert not list(tmp_path.glob("weighting/.riskset*"))
