"""epibayes doctor: what is installed, and whether it works."""

import platform
import time
from importlib.metadata import version

import click

import epibayes as eb
from epibayes.cli.output.printing import DONE, NOT_TRUSTED
from epibayes.errors import EpibayesError
from epibayes.fit_options import Engine

_LIBRARIES = ("stanli", "bridgestan", "cmdstanpy", "arviz", "numpy", "scipy", "pandas", "xarray")


@click.command()
def doctor() -> int:
    """Show versions, and try a tiny fit on each engine found.

    \b
    Examples:
      epibayes doctor
    """
    from epibayes.engine.backends import cmdstan
    from epibayes.machine import cores

    click.echo(f"epibayes {eb.__version__}, Python {platform.python_version()}, {cores()} cores")
    click.echo(", ".join(f"{name} {version(name)}" for name in _LIBRARIES))
    working = [_try("embedded")]
    try:
        click.echo(f"cmdstan: found {cmdstan.version()}; the first fit has to compile")
    except EpibayesError as error:
        click.echo(f"cmdstan: not available, and optional. {error}")
    else:
        working.append(_try("cmdstan"))
    return DONE if all(working) else NOT_TRUSTED


def _try(engine: Engine) -> bool:
    started = time.perf_counter()
    try:
        fit = eb.fit("sir", eb.dataset("boarding-school"), engine=engine)
    except (EpibayesError, ImportError, OSError) as error:
        click.echo(f"{engine}: FAILED. {error}")
        return False
    verdict = "works" if fit.converged else "FAILED to converge"
    seconds, r0 = time.perf_counter() - started, fit.draws["R0"].mean()
    click.echo(f"{engine}: {verdict} (boarding school, R0 {r0:.2f}, {seconds:.1f} s)")
    return fit.converged
