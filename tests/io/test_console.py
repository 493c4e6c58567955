import io
import os
import subprocess
import sys

import pytest

import riskset as rs
from riskset.io.console import printable


def redirect(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    return sys.stdout


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("utf-8", "≤20 – λ é ř"),
        ("cp1252", "<=20 – lambda é \\u0159"),
        ("ascii", "<=20 - lambda \\xe9 \\u0159"),
    ],
)
def test_only_what_the_output_lacks_is_spelled_out(monkeypatch, encoding, shown):
    redirect(monkeypatch, encoding)
    assert printable("≤20 – λ é ř") == shown


def test_a_result_prints_on_a_windows_code_page(monkeypatch):
    curves = rs.kaplan_meier("Surv(time, cause == 1) ~ age", rs.datasets.load("transplant"))
    output = redirect(monkeypatch, "cp1252")
    print(curves, flush=True)
    assert b"<=20" in output.buffer.getvalue()


def test_the_command_prints_whatever_the_encoding():
    command = [sys.executable, "-c", "from riskset.cli import app; app()", "reproduce", "--list"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp437"})
    assert b"Troms\\xf8" in printed
