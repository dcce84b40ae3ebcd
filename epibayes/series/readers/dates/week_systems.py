"""Systems of weeks: which one a column uses, and on what day its weeks start."""

import re
from datetime import date, timedelta

import numpy as np

from epibayes.series.readers.cells.text import names_a, names_a_start, words_in
from epibayes.series.readers.options import Options

_FIRST_DAY = {"iso": "Mon", "mmwr": "Sun"}


def week_system(name: str, options: Options) -> str:
    """By which the week numbers under this heading are counted."""
    is_mmwr = words_in(name) & {"mmwr", "mmwrweek", "epi", "epiweek", "epiwk"}
    return options.weeks or ("mmwr" if is_mmwr else "iso")


def first_week(year: int, system: str) -> date:
    """In both systems week 1 holds 4 January; ISO weeks start on Monday, MMWR weeks on Sunday."""
    fourth = date(year, 1, 4)
    return fourth - timedelta((fourth.weekday() + (system == "mmwr")) % 7)


def are_first_days(name: str, days: np.ndarray, options: Options) -> bool:
    """Whether the dates under this heading start their periods, if `dated` does not say."""
    return names_a_start(name) or start_weeks(name, days, options)


def start_weeks(name: str, days: np.ndarray, options: Options) -> bool:
    """Whether all fall on the first day of the weeks that `weeks` or the heading names."""
    named = re.search("(?:^| )(epi(?!sod)|mmwr|iso(?!l))", " ".join(sorted(words_in(name))))
    system = options.weeks or (named and ("iso" if named[1] == "iso" else "mmwr"))
    if not system or names_a("end", name) or "weekend" in name.lower():
        return False
    return bool(np.is_busday(days, weekmask=_FIRST_DAY[system]).all())
