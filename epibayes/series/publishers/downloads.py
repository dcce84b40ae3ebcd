"""download: a publisher's files, into the cache."""

import sys
from pathlib import Path
from urllib.parse import urljoin

from epibayes.errors import EpibayesError, warn
from epibayes.series.publishers.cache import Remote, age_of, fetch
from epibayes.series.publishers.presets import (
    RIVM_SPLIT,
    choose_file,
)


def download(
    publisher: str, *, count: str | None = None, url: str | None = None, refresh: bool = False
) -> Path:
    """Fetch the files of 'rivm', 'owid' or 'jhu' into the cache, and return the main one's path.

    Args:
        count: for 'jhu', which file: 'confirmed' (the default), 'deaths' or 'recovered'.
        url: fetch the main file from this address, and the others from beside it.
        refresh: fetch again, even if there is a cached copy.
    """
    key, preset, main = choose_file(publisher, count)
    path = fetch(key, main, url=url, refresh=refresh)
    print(describe_copy(path, main), file=sys.stderr)
    for other in filter(None, (preset.older, preset.populations)):
        try:
            copy = fetch(key, other, url=url and urljoin(url, other.name), refresh=refresh)
            print(describe_copy(copy, other), file=sys.stderr)
        except EpibayesError as error:
            use = f"dates before {RIVM_SPLIT}" if other is preset.older else "populations"
            warn(f"The file of {use} failed. {error}")
    return path


def describe_copy(path: Path, remote: Remote) -> str:
    about = f"{path.name}, {age_of(path)}."
    if path.name != remote.name:
        about += (
            f" Its publisher has replaced it with {remote.name}; to fetch that, run: "
            f"epibayes download {path.parent.name} --refresh."
        )
    return about
