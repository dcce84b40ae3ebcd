"""dataset: counts by name, from a bundled data set or a publisher."""

from dataclasses import replace
from typing import Any, Unpack

from epibayes.errors import unknown
from epibayes.series.cases import CaseSeries
from epibayes.series.publishers import bundled
from epibayes.series.readers.counts import read_cases
from epibayes.series.readers.options import ReadOptions, as_day
from epibayes.series.readers.published import read_published
from epibayes.spelling import option


def dataset(name: str, **options: Unpack[ReadOptions]) -> CaseSeries:
    """Counts by name: a bundled data set as its study used it, or a publisher's for a place.

    A publisher's files are downloaded on first use. A study's state at time 0 holds only for its
    own first day, column and kind of observation.

    Args:
        name: such as 'delft' or 'boarding-school'; or 'rivm:', 'owid:' or 'jhu:' and a place.
        **options: those of `read_cases`. They replace the published settings.

    Returns:
        The series, with its population and any published priors.

    Raises:
        EpibayesError: if the name is unknown, or a download fails.

    Examples:
        >>> import epibayes as eb
        >>> eb.dataset("boarding-school")
        boarding-school: 14 days of prevalence, 1978-01-22 to 1978-02-04, population 763
    """
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    publisher, has_place, place = str(name).partition(":")
    if has_place:
        return read_published(publisher, place, **{"quiet": True} | given)
    key, every = bundled.dataset_key(str(name)), bundled.published_settings()
    if not (published := every.get(key)):
        raise unknown("data set", name, every)
    settings = {argument: published[argument] for argument in ("count", "population", "observe")}
    settings |= {"name": key, "quiet": True} | given
    first, last = (as_day(given[limit]) if limit in given else None for limit in ("start", "end"))
    settings["start"], settings["end"] = bundled.published_window(published, first, last)
    cases = read_cases(bundled.bundled_file(published), **settings)

    same_reading = all(settings[option] == published[option] for option in ("count", "observe"))
    if "initial" not in given and same_reading and cases.start[0] == as_day(published["start"]):
        cases = replace(cases, initial=published.get("initial", {}))
    # A note may name an option, as {end}; `in_notes` has its value.
    spelled = {each: option(each, value) for each, value in published.get("in_notes", {}).items()}
    remarks = [note.format(**spelled) for note in published.get("notes", []) if same_reading]
    notes = (*cases.notes, *remarks, f"Data: {published['credit']}")
    return replace(cases, priors=published.get("priors", {}), notes=notes)
