"""dataset: counts by name, from a bundled data set or a publisher."""

from dataclasses import replace
from typing import Any

from epibayes.errors import unknown
from epibayes.files import bundled
from epibayes.series.cases import CaseSeries
from epibayes.series.publishers.bundled import dataset_key, published_settings
from epibayes.series.readers.counts import read_cases
from epibayes.series.readers.options import as_day
from epibayes.series.readers.published import read_published


def dataset(name: str, **options: Any) -> CaseSeries:
    """A bundled data set, such as 'delft' or 'boarding-school', as its study used it; or
    a publisher's counts for a place, such as 'jhu:India', which are downloaded on first use.

    The options are those of `read_cases`, and replace the published settings. The published
    state at time 0 holds only for the published first day, column and kind of observation.
    """
    publisher, has_place, place = str(name).partition(":")
    if has_place:
        return read_published(publisher, place, **{"quiet": True} | options)
    every = published_settings()
    key = dataset_key(str(name))
    if key not in every:
        raise unknown("data set", name, every)
    published = every[key]
    given: dict[str, Any] = {
        option: value for option, value in options.items() if value is not None
    }
    settings: dict[str, Any] = {
        option: published[option] for option in ("count", "population", "observe")
    }
    # One limit that lies beyond the other, published one asks for the rest of the file.
    if "end" not in given or as_day(given["end"]) >= as_day(published["start"]):
        settings["start"] = published["start"]
    if "start" not in given or as_day(given["start"]) <= as_day(published["end"]):
        settings["end"] = published["end"]
    settings.update({"name": key, "quiet": True}, **given)
    cases = read_cases(bundled("data") / published["file"], **settings)

    same_reading = all(settings[option] == published[option] for option in ("count", "observe"))
    if "initial" not in given and same_reading and cases.start[0] == as_day(published["start"]):
        cases = replace(cases, initial=published.get("initial", {}))
    notes = [
        *cases.notes,
        *published.get("notes", []) * same_reading,
        f"Data: {published['credit']}",
    ]
    return replace(cases, priors=published.get("priors", {}), notes=tuple(notes))
