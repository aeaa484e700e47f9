#!/usr/bin/env python3
"""Run the tutorial's code, and keep its pictures in docs/images. It needs the tests' environment."""

import argparse
import contextlib
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
REPORT_WINDOW = "1100,900"  # in pixels; it shows the top of the page


def photograph(browser: str, page: Path, picture: Path) -> None:
    flags = ["--headless", "--disable-gpu", "--hide-scrollbars", "--no-first-run", "--disable-quic"]
    flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    flags += [f"--user-data-dir={page.parent / 'profile'}", f"--window-size={REPORT_WINDOW}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root without it.
    subprocess.run(
        [browser, *flags, f"--screenshot={picture}", page.as_uri()], check=True, capture_output=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--browser", default="chromium", help="the command of Chromium or Chrome")
    browser = shutil.which(parser.parse_args().browser)
    if browser is None:
        parser.error("The picture of the report needs Chromium. Install it, or name it with --browser.")
    tutorial = (DOCS / "tutorial.md").read_text("utf-8")
    code = "\n".join(re.findall(r"^```python\n(.*?)^```$", tutorial, re.MULTILINE | re.DOTALL))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(code, {"__name__": "__main__"})
        photograph(browser, Path(folder, "classifier.html"), Path(folder, "report.png"))
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, DOCS / "images")


if __name__ == "__main__":
    main()
