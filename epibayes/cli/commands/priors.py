"""epibayes priors."""

from typing import Any

import epibayes as eb
from epibayes.cli.help import command
from epibayes.cli.options.common import OUTPUT
from epibayes.cli.options.data import SERIES
from epibayes.cli.options.declaring import refuse
from epibayes.cli.options.fitting import NUTS
from epibayes.cli.options.prior_simulation import simulation_options, simulation_settings
from epibayes.cli.output import printing
from epibayes.cli.output.folder import REPORT, Folder

_COMMON = "model priors fixed population simulations days out as_json"


@command(simulation_options(1000), NUTS, *SERIES, OUTPUT, common=_COMMON)
def priors(as_json: bool, **options: Any) -> int:
    """Show the outbreaks, R0 and durations that the priors imply: a prior predictive check.

    DATA gives the periods, and is compared with the outbreaks. Without it there are 100,000 people,
    or as --population says. With --out, writes summary.csv and report.html.

    \b
    Examples:
      epibayes priors --model seir --prior 'R0=1.5 to 3' --days 120
      epibayes priors delft --model sirs --out results
    """
    refuse(["engine", "chains", "draws"], "here, because nothing is fitted. Leave that out.")
    folder = Folder(options["out"], ["summary.csv", REPORT]) if options["out"] else None
    result = eb.prior_predictive(**simulation_settings(options))
    told = {"model": result.model.name, "seed": result.seed, "priors": result.priors}
    told |= {"quantities": result.summary().to_dict(orient="index")}
    told |= {"simulations": len(result.counts), "warnings": list(result.warnings)}
    files = printing.result_files(result, {"summary": result.summary().reset_index()})
    shown = told if as_json else repr(result)
    return printing.deliver(folder, files, lambda: shown, result.warnings)
