"""epibayes download."""

import warnings
from typing import Any

import click

import epibayes as eb
from epibayes.cli.help import command
from epibayes.cli.options.declaring import option, switch
from epibayes.cli.output import printing
from epibayes.errors import EpibayesWarning

_EXAMPLES = {
    "rivm": "rivm:Delft --from 2022-02-25 --to 2022-05-12",
    "owid": "owid:Ecuador --from 2020-03-01 --to 2020-05-31",
    "jhu": "jhu:India --from 2021-03-01 --to 2021-06-30",
}
_OWN = [
    click.Argument(["publisher"], type=click.Choice(list(_EXAMPLES), case_sensitive=False)),
    option("--count", "NAME", "For jhu: confirmed (the default), deaths or recovered."),
    switch("--refresh", "Fetch again, even if there is a cached copy."),
    option("--url", "URL", "The main file's address; the others lie beside it."),
]


@command({"Options": _OWN})
def download(publisher: Any, count: Any, refresh: bool, url: str | None) -> None:
    """Fetch a publisher's COVID-19 counts, and print the cached file's path.

    rivm has Dutch municipalities; owid (Our World in Data) and jhu (Johns Hopkins) have
    countries. Other commands take a place as DATA, as in rivm:Delft.

    EPIBAYES_CACHE moves the cache. EPIBAYES_MIRROR is the address of a folder to fetch from.

    \b
    Examples:
      epibayes download rivm
      epibayes download jhu --count deaths --refresh
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EpibayesWarning)
        path = eb.download(publisher, count=count, url=url, refresh=refresh)
    printing.tell("Warning", [str(w.message) for w in caught if w.category is EpibayesWarning])
    click.echo(path)
    example = _EXAMPLES[publisher] + (f" --count {count}" if count else "")
    printing.tell("To fit a place", [f"epibayes fit {example} --model sir"])
    if not (refresh or url):
        printing.tell("To fetch again", ["add --refresh"])
