"""epibayes compare."""

from functools import partial
from typing import Any

import epibayes as eb
from epibayes.cli.commands.fit import COMMON, OPTIONS
from epibayes.cli.help import command
from epibayes.cli.options.common import chosen_models
from epibayes.cli.options.data import load_data
from epibayes.cli.options.fitting import fit_settings
from epibayes.cli.options.regions import batch_settings, is_batch
from epibayes.cli.output import fits, printing
from epibayes.cli.output.batches import batch_folder, show_batch
from epibayes.cli.output.folder import REPORT, Folder
from epibayes.errors import EpibayesError


@command(*OPTIONS, common=COMMON)
def compare(as_json: bool, **options: Any) -> int:
    """Say which of several models DATA prefers.

    Give --model once for each. --prior and --set apply to every model that has the parameter.
    With --out, writes report.html and each fit.

    \b
    Examples:
      epibayes compare delft --model sir --model sirs --out results
      epibayes compare cases.csv --model sir --model seir --population 50000 --set gamma=0.2
    """
    from epibayes.diagnostics.comparison.ranking import is_trusted
    from epibayes.inference.fitting import request_for, shared_out

    if len(options["models"]) < 2:
        raise EpibayesError("compare needs two or more models, as in --model sir --model sirs.")
    out, models = options["out"], chosen_models(options)
    if is_batch(options):
        folder = batch_folder(out, "comparisons", ["ranking"])
        settings = batch_settings(options) | fit_settings(options, models)
        return show_batch(eb.compare_each(models, **settings), folder, as_json)
    folder = Folder(out, ["*.nc", REPORT]) if out else None
    printing.describe(data := load_data(options))
    each = shared_out(models, fit_settings(options, models))
    for model, settings in each[1:]:  # a fault in a later model is refused before any is fitted
        request = request_for(model, data, settings)
        if request.method == "nuts":
            _ = request.specification
    result = eb.compare([eb.fit(model, data, **settings) for model, settings in each])
    shown = partial(fits.comparison_as_dict if as_json else repr, result)
    files = fits.comparison_files(result)
    return printing.deliver(folder, files, shown, result.warnings, is_trusted=is_trusted(result))
