"""A CmdStan from conda, which nothing points to until its environment is activated."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_PLACES = ("bin/cmdstan", "Library/bin/cmdstan")  # the second on Windows
_ACTIVATE = """
export CONDA_PREFIX="$0" PATH="$0/bin:$PATH"
for script in "$0"/etc/conda/activate.d/*.sh; do [ ! -f "$script" ] || . "$script"; done
exec "$@"
"""


def find_cmdstan() -> Path | None:
    """In this Python's environment, or the active one, or else the newest that conda lists."""
    prefixes = [sys.prefix, sys.base_prefix, os.environ.get("CONDA_PREFIX", "")]
    with suppress(OSError, UnicodeError, RuntimeError):
        listed = (Path.home() / ".conda" / "environments.txt").read_text(encoding="utf-8")
        prefixes += reversed(listed.splitlines())
    folders = (Path(prefix, place) for prefix in prefixes if prefix for place in _PLACES)
    return next((folder for folder in folders if os.path.isfile(folder / "makefile")), None)


def inactive_environment(cmdstan: Path) -> Path | None:
    """The conda environment that holds this CmdStan, unless it is activated."""
    cmdstan = cmdstan.resolve()
    for prefix in cmdstan.parents[:3]:
        if cmdstan.relative_to(prefix).as_posix() in _PLACES and (prefix / "conda-meta").is_dir():
            active = os.environ.get("CONDA_PREFIX")
            # CONDA_PREFIX alone shows little: the compiler may have been installed since.
            has_compiler = "CXX" in os.environ or sys.platform == "win32"
            return None if active and Path(active).resolve() == prefix and has_compiler else prefix
    return None


def activated(command: list[str], prefix: Path) -> list[str]:
    """The command with the environment's own compiler: the system's cannot link its libraries."""
    return ["bash", "-c", _ACTIVATE, str(prefix), *command]
