"""epibayes calibrate."""

from typing import Any

import epibayes as eb
from epibayes.cli.help import command
from epibayes.cli.options.common import OUTPUT, WORKERS
from epibayes.cli.options.data import SERIES
from epibayes.cli.options.declaring import option
from epibayes.cli.options.fitting import NUTS
from epibayes.cli.options.prior_simulation import simulation_options, simulation_settings
from epibayes.cli.output import printing
from epibayes.cli.output.folder import REPORT, Folder

_OWN = {"Simulation": [option("--simulator", "M", "Draw the outbreaks from this other model.")]}
_COMMON = "model priors fixed population simulations days out as_json"


@command(simulation_options(100), _OWN, NUTS, *SERIES, WORKERS, OUTPUT, common=_COMMON)
def calibrate(as_json: bool, **options: Any) -> int:
    """Test by simulation-based calibration that fits recover the truth.

    It fits outbreaks drawn from the priors, and tests that the truth ranks evenly among the draws.
    DATA gives only the periods and gaps. With --out, writes ranks.csv and report.html, and keeps
    each result in simulations/, so that the same command again does only what is missing.

    \b
    Examples:
      epibayes calibrate --model sir --prior 'R0=1.5 to 3' --out results
      epibayes calibrate delft --model sir --simulator seir --simulations 200
    """
    out, asked = options["out"], {k: options[k] for k in ("simulator", "jobs", "scheduler")}
    folder = Folder(out, ["ranks.csv", REPORT, "simulations/[1-9]*.json"]) if out else None
    asked["folder"] = out and out / "simulations"
    result = eb.calibrate(**simulation_settings(options), **asked)
    told = {name: getattr(result, name) for name in ("model", "seed", "passed", "verdict")}
    told |= {"quantities": result.table.to_dict(orient="index"), "failures": result.failures}
    told |= {"reused": result.reused, "simulations": len(result.ranks)}
    shown = told | {"warnings": list(result.warnings)} if as_json else repr(result)
    files = printing.result_files(result, {"ranks": result.ranks.reset_index()})
    return printing.deliver(folder, files, lambda: shown, result.warnings, is_trusted=result.passed)
