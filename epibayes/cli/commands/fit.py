"""epibayes fit."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import epibayes as eb
from epibayes.cli.help import command
from epibayes.cli.options.common import OUTPUT, chosen_models, model_options
from epibayes.cli.options.data import DATA, SERIES, STATES_AND_TIMES, load_data
from epibayes.cli.options.fitting import NUTS, OTHER_METHODS, fit_settings
from epibayes.cli.options.regions import BY_REGION, POOL, batch_settings, is_batch
from epibayes.cli.output import fits, printing
from epibayes.cli.output.batches import batch_folder, show_batch
from epibayes.cli.output.folder import Folder
from epibayes.errors import EpibayesError

_MODELS = model_options("--model models", multiple=True)
OPTIONS = (_MODELS, NUTS, DATA, *SERIES, STATES_AND_TIMES, OTHER_METHODS, BY_REGION, OUTPUT)
COMMON = "models population count where start end priors fixed out as_json"


@command(*OPTIONS, POOL, common=COMMON)
def fit(as_json: bool, **options: Any) -> int:
    """Fit a model to DATA.

    With --out, writes fit.nc, summary.csv, report.html and the method's tables. With --by, it
    writes regions.csv, report.html and each fit, and does only what is missing or changed.

    \b
    Examples:
      epibayes fit boarding-school --model sir --out results
      epibayes fit cases.csv --model seir --population 50000 --prior 'R0=1 to 3'
      epibayes fit delft --model sirs --vary walk --weekday --delay 'gamma(4,1)'
      epibayes fit towns.csv --model sir --by town --populations sizes.csv --pool
    """
    from epibayes.diagnostics.comparison.evidence import evidence_warnings

    if len(options["models"]) > 1:
        raise EpibayesError("fit takes one --model. For several, use `epibayes compare`.")
    out, pool, models = options["out"], options["pool"], chosen_models(options)
    if is_batch(options):
        folder = batch_folder(out, "regions", ["separate", "common"] if pool else [])
        settings = batch_settings(options) | fit_settings(options, models)
        return show_batch(eb.fit_each(models[0], pool=pool, **settings), folder, as_json)
    folder = Folder(out, fits.FIT_FILES) if out else None
    printing.describe(data := load_data(options))
    result = eb.fit(models[0], data, **fit_settings(options, models))

    def warnings() -> Iterator[str]:  # the evidence is worked out once the fit is saved
        yield from (*result.warnings, *evidence_warnings(result))

    shown = partial(fits.fit_as_dict if as_json else fits.fit_as_text, result)
    files = fits.fit_files(result)
    return printing.deliver(folder, files, shown, warnings(), is_trusted=result.converged)
