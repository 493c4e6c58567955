"""Replacing an analysis's results as a whole, and only its own, unedited, for the same input.

``run.json`` names the ``input``, and has a checksum of each of the ``files`` written with it. A
record from 0.2.0 or earlier has none, so a rerun moves its results to ``earlier-1``. Such a report
on a user's data needs ``overwrite``, which deletes its files, edited or not.
"""

import hmac
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from riskset._book.reproduce.stored import RECORD, read_results, results_folder, write_results
from riskset.data.errors import DataError, listing, warn
from riskset.io.storage import checksum, locked, to_json, write_atomically

STAND_IN = "stand-in"

_STAGED = ".riskset-staged"
_REPORT = re.compile(r"report\.html|rows_used\.csv|(figure|table)[\d_]+\.png")


@dataclass(frozen=True)
class Destination:
    """The folder for one analysis's results, and the `fingerprint` of what they are made from.

    With ``overwrite``, results from another input may be replaced. A user's own file never is.
    """

    folder: Path
    input: str
    overwrite: bool = False

    def check(self, names: Iterable[str] | None = None) -> None:
        """Refuse if writing these files, by default those to be expected, would lose anything."""
        earlier = self._earlier()
        if earlier and _input_of(earlier) != self.input and not self.overwrite:
            raise DataError(
                f"{self.folder} holds {self._describe(earlier)}. Give another folder with --out, "
                "or add --overwrite to replace what is there."
            )
        own = _files_of(earlier)
        wanted = {*own, *(self._expected() if names is None else names)}
        there = sorted(name for name in wanted if os.path.lexists(self.folder / name))
        if theirs := [n for n in there if n not in own or self._is_edited(n, earlier)]:
            raise DataError(
                f"The results would replace {listing(theirs)} in {self.folder}, which riskset did "
                "not write, or which changed afterwards. Give another folder with --out, or move "
                "what is named here."
            )

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """An empty folder for the new results, which take the old ones' place if the block ends."""
        with locked(self.folder):
            self.check()
            staged = self.folder / _STAGED
            shutil.rmtree(staged, ignore_errors=True)  # a killed run's
            try:
                (new := staged / "new").mkdir(parents=True)
                yield new
                self._replace(self._seal(new), new, staged / "old")
            finally:
                shutil.rmtree(staged, ignore_errors=True)

    def _seal(self, new: Path) -> list[str]:
        """Complete the record, and name every file, with the record first."""
        paths = sorted(path for path in new.iterdir() if path.name != RECORD)
        files = {path.name: checksum(path.read_bytes()) for path in paths}
        run = {**read_results(new.name, new.parent).run, "input": self.input, "files": files}
        write_results(new, {}, run | {"checksum": _checksum_of(run)})
        return [RECORD, *files]

    def _replace(self, names: list[str], new: Path, old: Path) -> None:
        """The old record goes last and the new comes first, so a kill leaves no file unlisted."""
        self.check(names)
        earlier = self._earlier()
        there = [name for name in _files_of(earlier) if os.path.lexists(self.folder / name)]
        # With no checksums nothing shows whether they were edited. The book's are in its history.
        is_books = self.folder.parent.resolve() == results_folder()
        if there and "files" not in earlier and not (self.overwrite or is_books):
            spare = (self.folder / f"earlier-{number}" for number in count(1))
            old = next(path for path in spare if not os.path.lexists(path))
        old.mkdir()
        moves = [(self.folder / name, old / name) for name in there]
        _move_all([*moves, *((new / name, self.folder / name) for name in names)])
        if old.parent == self.folder:
            warn(f"The results of an earlier riskset, which you may have edited, are now in {old}.")

    def _earlier(self) -> dict[str, Any]:
        """The record that is there, or an empty one if there is none of this analysis."""
        try:
            run = json.loads((self.folder / RECORD).read_bytes())
        except (OSError, ValueError):
            return {}
        is_record = isinstance(run, dict) and {"format", "tables", "simulations"} <= set(run)
        if not is_record or run.get("analysis") != self.folder.name:
            return {}
        return dict(read_results(self.folder.name, self.folder.parent).run)

    def _is_edited(self, name: str, earlier: dict[str, Any]) -> bool:
        if not (self.folder / name).is_file():
            return True
        if "files" not in earlier:
            return False
        if name == RECORD:
            return earlier.get("checksum") != _checksum_of(earlier)
        return bool(earlier["files"][name] != checksum((self.folder / name).read_bytes()))

    def _expected(self) -> list[str]:
        """The files of the book's own run, and those that a report adds."""
        names = [RECORD]
        with suppress(DataError):  # a new analysis has no such run
            names += _files_of(dict(read_results(self.folder.name).run))
        if self.input != STAND_IN:
            names += [path.name for path in self.folder.glob("*") if _REPORT.fullmatch(path.name)]
        return names

    def _describe(self, earlier: dict[str, Any]) -> str:
        if _input_of(earlier) == STAND_IN:
            return "the results on the stand-in"
        if self.input == STAND_IN:
            return "a report on your data"
        return "a report on other data, or one from another account or an earlier riskset"


def fingerprint(data: pd.DataFrame | None) -> str:
    """What tells one input from another.

    A plain hash would let a reader of the report try guesses at a hidden cell until one matched. So
    it is keyed, by a secret that stays in the user's own settings.
    """
    if data is None:
        return STAND_IN
    rows = pd.util.hash_pandas_object(data).to_numpy().tobytes()
    return hmac.new(_secret(), repr(list(data.columns)).encode() + rows, "sha256").hexdigest()[:32]


def _secret() -> bytes:
    path, fresh = Path(typer.get_app_dir("riskset")) / "fingerprint.key", secrets.token_bytes(32)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not path.exists():
            with suppress(FileExistsError):
                write_atomically(path, fresh, replace=False)
        return path.read_bytes()
    except OSError:  # with nowhere to keep it, every table counts as another
        return fresh


def _input_of(run: dict[str, Any]) -> str | None:
    if "input" in run:
        return str(run["input"])
    return None if "rows_used" in run["tables"] else STAND_IN


def _files_of(run: dict[str, Any]) -> list[str]:
    """The files that were written with a record, and then the record itself."""
    if not run:
        return []
    names = [f"{name}.csv" for name in run["tables"]]
    if "figures" in run:
        names += [*(f"{name}.png" for name in run["figures"]), "report.html"]
    return [*(name for name in run.get("files", names) if Path(name).name == name), RECORD]


def _checksum_of(run: dict[str, Any]) -> str:
    return checksum(to_json({key: run[key] for key in run if key != "checksum"}).encode())


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move or none. One fails if, say, a spreadsheet on Windows has the file open."""
    try:
        for source, target in moves:
            source.rename(target)
    except BaseException:
        for source, target in reversed(moves):
            if target.exists() and not source.exists():
                target.rename(source)
        raise
