"""Compressed files and archives."""

import gzip
import sys
import tempfile
import zipfile

import pandas as pd
import pyarrow
import pytest

import riskset as rs
from riskset.io import archives

TABLE = pd.DataFrame({"time": [120.0, 340.5], "town": ["Tromsø", "Oslo"]})
TEXT = TABLE.to_csv(index=False)


def zipped(folder, members):
    with zipfile.ZipFile(folder / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return folder / "t.zip"


@pytest.mark.parametrize("ending", ["gz", "bz2", "xz", "zip", "tar", "tar.gz"])
def test_packed_text(tmp_path, ending):
    TABLE.to_csv(tmp_path / f"t.csv.{ending}", index=False, sep=";", encoding="cp1252")
    table = rs.read_table(tmp_path / f"t.csv.{ending}", encoding="cp1252")
    pd.testing.assert_frame_equal(table, TABLE)


def test_other_kinds_packed(tmp_path):
    with pyarrow.output_stream(str(tmp_path / "t.zst"), compression="zstd") as stream:
        stream.write(TEXT.encode())
    TABLE.to_stata(tmp_path / "t.dta.gz", write_index=False, version=118)
    TABLE.to_feather(tmp_path / "t.feather")
    TABLE.to_excel(tmp_path / "t.xlsx", index=False, sheet_name="people")
    for name in ("t.zst", "t.dta.gz", "t.feather"):
        pd.testing.assert_frame_equal(rs.read_table(tmp_path / name), TABLE)
    archive = zipped(tmp_path, {"t.xlsx": (tmp_path / "t.xlsx").read_bytes()})
    pd.testing.assert_frame_equal(rs.read_table(archive, sheet="people"), TABLE)


def test_paperwork_beside_the_table_is_passed_over(tmp_path):
    members = {"README.txt": "Hello", "__MACOSX/d/._t.csv": "", "codebook.pdf": "", "d/t.csv": TEXT}
    pd.testing.assert_frame_equal(rs.read_table(zipped(tmp_path, members)), TABLE)
    with pytest.raises(rs.DataError, match="no table"):
        rs.read_table(zipped(tmp_path, {"codebook.pdf": ""}))


@pytest.mark.parametrize("name", ["IHME-GBD_2021_DATA-1a2b3c4d-1.csv", "licensed_drivers.csv"])
def test_the_global_burden_of_diseases_citation_is_no_table(tmp_path, name):
    archive = zipped(tmp_path, {name: TEXT, "citation.txt": "Global Burden of Disease Study"})
    pd.testing.assert_frame_equal(rs.read_table(archive), TABLE)


def test_one_of_several_files_must_be_chosen(tmp_path):
    archive = zipped(tmp_path, {"a.csv": "x,y\n1,2\n", "b.csv": TEXT})
    with pytest.raises(rs.DataError, match="'a.csv', 'b.csv'.*sheet="):
        rs.read_table(archive)
    for sheet in ("b.csv", 1):
        pd.testing.assert_frame_equal(rs.read_table(archive, sheet=sheet), TABLE)


def test_nothing_unpacked_is_left_behind(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert len(rs.read_table(zipped(tmp_path, {"../t.csv": TEXT}))) == 2
    (tmp_path / "t.gz").write_bytes(gzip.compress(TEXT.encode())[:-12])
    with pytest.raises(rs.DataError, match="as gzip"):
        rs.read_table(tmp_path / "t.gz")
    assert not list(scratch.iterdir())


def test_the_limit_is_on_the_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MOST_BYTES", 10_000)
    (tmp_path / "t.gz").write_bytes(gzip.compress(TEXT.encode() * 1000))
    for file in (tmp_path / "t.gz", zipped(tmp_path, {"t.csv": TEXT * 1000})):
        assert file.stat().st_size < 10_000
        with pytest.raises(rs.DataError, match="limit"):
            rs.read_table(file)


def test_a_stream_is_refused_as_soon_as_its_size_can_be_foreseen(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MOST_BYTES", 50 * 10**6)
    monkeypatch.setattr(archives, "_SETTLED", 10**6)
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"1,2\n" * 10**6) * 2000)
    # From Python 3.12 gzip reads further ahead, which lowers so early a forecast.
    size = r"[2-4]\.\d" if sys.version_info < (3, 12) else r"0\.[3-9]"
    with pytest.raises(rs.DataError, match=f"about {size} GB"):
        rs.read_table(tmp_path / "t.gz")
