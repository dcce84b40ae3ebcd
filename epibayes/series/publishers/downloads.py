"""download: a publisher's files, into the cache."""

import sys
from pathlib import Path
from typing import Literal
from urllib.parse import urljoin

from epibayes.errors import EpibayesError, warn
from epibayes.series.publishers.cache import Remote, age_of, download_call, fetch
from epibayes.series.publishers.presets import RIVM_SPLIT, choose_file


def download(
    publisher: Literal["rivm", "owid", "jhu"],
    *,
    count: Literal["confirmed", "deaths", "recovered"] | None = None,
    url: str | None = None,
    refresh: bool = False,
) -> Path:
    """Fetch a publisher's files into the cache, where `dataset` finds them.

    Args:
        publisher: the Dutch RIVM, Our World in Data, or Johns Hopkins University.
        count: for 'jhu', which file. The default is 'confirmed'.
        url: fetch the main file from this address, and the others from beside it.
        refresh: fetch again, even if there is a cached copy.

    Returns:
        The path of the main file.

    Raises:
        EpibayesError: if that file cannot be fetched whole, or is not the expected table. A
            cached copy is then kept.

    Examples:
        >>> import epibayes as eb
        >>> eb.download("jhu", count="deaths").name  # doctest: +SKIP
        'time_series_covid19_deaths_global.csv'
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
        refresh = download_call(path.parent.name, "refresh", True)
        about += (
            f" Its publisher has replaced it with {remote.name}; to fetch that, run: {refresh}."
        )
    return about
