"""The download command."""

import warnings

import click

from epibayes.cli import output
from epibayes.errors import EpibayesWarning

_EXAMPLES = {
    "rivm": "rivm:Delft --from 2022-02-25 --to 2022-05-12",
    "owid": "owid:Ecuador --from 2020-03-01 --to 2020-05-31",
    "jhu": "jhu:India --from 2021-03-01 --to 2021-06-30",
}


@click.command()
@click.argument("publisher", type=click.Choice(list(_EXAMPLES), case_sensitive=False))
@click.option("--count", metavar="NAME", help="For jhu: confirmed (default), deaths or recovered.")
@click.option("--refresh", is_flag=True, help="Fetch again, even if there is a cached copy.")
@click.option("--url", metavar="URL", help="The main file's address; the others lie beside it.")
def download(publisher: str, count: str | None, refresh: bool, url: str | None) -> None:
    """Fetch a publisher's COVID-19 counts, and print the cached file's path.

    rivm has Dutch municipalities; owid (Our World in Data) and jhu (Johns Hopkins) have
    countries. Other commands take a place as DATA, as in rivm:Delft.

    EPIBAYES_CACHE moves the cache. EPIBAYES_MIRROR is the address of a folder to fetch from.
    """
    from epibayes.series.publishers import downloads

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EpibayesWarning)
        path = downloads.download(publisher, count=count, url=url, refresh=refresh)
    output.tell("Warning", [str(w.message) for w in caught if w.category is EpibayesWarning])
    click.echo(path)
    example = _EXAMPLES[publisher] + f" --count {count}" * bool(count)
    output.tell("To fit a place", [f"epibayes fit {example} --model sir"])
    if not (refresh or url):
        output.tell("To fetch again", ["add --refresh"])
