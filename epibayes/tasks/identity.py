"""What decides a task's result besides its arguments: the code, and the libraries under it."""

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

from epibayes.files import bundled

PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("stanli", "bridgestan", "numpy", "scipy", "pandas", "numba")


@cache
def code_identity() -> dict[str, str]:
    """The same in a clone and in its wheel, wherever they lie and whatever their line ends."""
    digest = hashlib.sha256()
    for folder, patterns in (
        (PACKAGE, ["*.py", "*.pyi"]),
        (bundled("stan"), ["*.stan", "*.jinja"]),
    ):
        paths = (path for pattern in patterns for path in folder.rglob(pattern))
        for name in sorted(path.relative_to(folder).as_posix() for path in paths):
            if "/." not in f"/{name}":  # an editor's lock or checkpoint
                content = (folder / name).read_bytes().replace(b"\r\n", b"\n")
                digest.update(f"{name} {len(content)}\n".encode() + content)
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"epibayes code": digest.hexdigest()[:16], "Python": python, **libraries}
