"""Makes the tutorial's data, quoted output and figures again, and the front page's figure.

    python docs/scripts/refresh.py

Run it when the printed wording or a figure changes. The picture of the report needs Chromium.
"""

import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

import epibayes as eb
from epibayes.cli import main

DOCS = Path(__file__).resolve().parents[1]
PAGE = DOCS / "tutorial.md"
CASES = DOCS / "tutorial" / "cases.csv"
TRUTH = {"beta": 0.4, "gamma": 0.2, "xi": 1 / 120}

# A command, or the place for the start of what the last command printed.
STEP = re.compile(
    r'```sh title="Command line"\n(?P<command>.*?)\n```'
    r"|(?P<opening><!-- output: (?:notes|(?P<paragraphs>\d) paragraphs?) -->\n.*?\n).*?```",
    re.DOTALL,
)


def simulated_cases() -> str:
    run = eb.simulate(
        "sirs",
        TRUTH,
        population=50_000,
        initial={"I": 40},
        days=112,
        runs=1,
        method="ode",
        start="2024-01-08",
        seed=1,
    )
    cases = run.observe("incidence", period=7, phi_inv=0.02)
    rows = (f"{end},{count:.0f}\n" for end, count in zip(cases.end, cases.count, strict=True))
    return "week_ending,cases\n" + "".join(rows)


def run_command(line: str) -> tuple[str, str]:
    """Its standard output and standard error. It runs in this process, to save on imports."""
    out, err = io.StringIO(), io.StringIO()
    status = None
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main(shlex.split(line)[1:])
        except SystemExit as stop:
            status = stop.code
    if status != 0:
        raise RuntimeError(f"`{line}` exited with {status}:\n{err.getvalue()}")
    return out.getvalue(), err.getvalue()


def run_commands(page: str) -> str:
    """Runs the page's commands in the working folder, and returns it with their output quoted."""
    printed = notes = ""

    def step(found: re.Match[str]) -> str:
        nonlocal printed, notes
        if found["command"]:
            printed, notes = run_command(found["command"])
            return found[0]
        quoted = notes
        if found["paragraphs"]:
            quoted = "\n\n".join(printed.split("\n\n")[: int(found["paragraphs"])])
        return f"{found['opening']}{quoted.rstrip()}\n```"

    return STEP.sub(step, page)


def run_python(page: str) -> dict[str, Any]:
    """Runs the page's Python in the working folder, and returns the names that it defines."""
    names: dict[str, Any] = {}
    for code in re.findall(r"```python.*?\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    return names


def save_small(image: Path | io.BytesIO, path: Path) -> None:
    palette = Image.open(image).convert("RGB").quantize(128, dither=Image.Dither.NONE)
    palette.save(path, optimize=True)


def save_figure(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    save_small(image, path)


def save_screenshot(report: Path, path: Path) -> None:
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        print(f"Chromium is not on PATH, so {path.name} stays as it is.", file=sys.stderr)
        return
    image = Path("screenshot.png").resolve()
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--hide-scrollbars",
        "--window-size=1000,900",
    ]
    flags += [f"--user-data-dir={Path('browser').resolve()}", f"--screenshot={image}"]
    subprocess.run([browser, *flags, report.resolve().as_uri()], check=True, capture_output=True)
    save_small(image, path)


def refresh() -> None:
    CASES.write_text(simulated_cases())
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copy(CASES, folder)
        page = run_commands(PAGE.read_text(encoding="utf-8"))
        PAGE.write_text(page, encoding="utf-8")
        save_screenshot(Path("results/report.html"), CASES.with_name("report.png"))
        names = run_python(page)
    for name in ("sir", "sirs", "forecast"):
        save_figure(eb.plot(names[name]), CASES.with_name(f"{name}.png"))
    save_figure(eb.plot(names["forecast"], "scenarios"), CASES.with_name("scenarios.png"))
    delft = eb.dataset("delft")
    save_figure(
        eb.plot(eb.compare(eb.fit("sir", delft), eb.fit("sirs", delft))), DOCS / "delft.png"
    )


if __name__ == "__main__":
    refresh()
