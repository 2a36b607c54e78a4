"""Writes report.png, the top of the demo's page. It needs chromium."""

import contextlib
import io
import runpy
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
WIDTH = 1100
HEIGHT = 1265

with tempfile.TemporaryDirectory() as folder:
    page = Path(folder, "report.html")
    with contextlib.redirect_stdout(io.StringIO()):
        runpy.run_path(str(HERE / "examples" / "demo.py"))["main"](page)
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", f"--user-data-dir={folder}"]
    options += [f"--window-size={WIDTH},{HEIGHT}", f"--screenshot={HERE / 'report.png'}"]
    subprocess.run(["chromium", *options, page.as_uri()], check=True, capture_output=True)
