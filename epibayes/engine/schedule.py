"""A design day by day: its changing rates, and the calendar of its reports."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epibayes.engine.design import Design, Stream
from epibayes.errors import EpibayesError
from epibayes.model.delays import share_known
from epibayes.model.time_varying import season_angle
from epibayes.series.cases import usable

WEEK = 7
_MONDAY = np.datetime64("2000-01-03")
# The log of the rate's multiplier, with a last axis for the weeks. No name in a model has a space.
WALK = "the walk"


def weeks_in(days: int) -> int:
    return -(-days // WEEK)


def phases_of(design: Design, days: int) -> np.ndarray:
    return np.searchsorted(design.changes, np.arange(days), side="right")


def opening(design: Design) -> int:
    """The first days, whose growth is taken to have held before them."""
    return max(2, min(WEEK, design.days, *design.changes))


def weekdays(design: Design, days: int) -> np.ndarray:
    """0 is Monday."""
    return ((design.origin - _MONDAY).astype(int) + np.arange(days)) % WEEK


def shares_known(design: Design, stream: Stream, days: int) -> np.ndarray:
    """Of each day's reports, at the end of the stream's last period with a count."""
    today = design.day_of(stream.cases.end[usable(stream.cases)][-1])
    return share_known(str(stream.incomplete), np.maximum(today - np.arange(days), 0))


def columns_of(design: Design, days: int) -> dict[str, np.ndarray]:
    """Each covariate's values."""
    for each in design.covariates:
        if len(each.values) < days:
            raise EpibayesError(
                f"The covariate {each.name} has no value for {design.origin + len(each.values)}, "
                f"and is needed up to {design.origin + days - 1}.\n"
                "Add rows with the values that you expect (their counts can be empty), and "
                "forecast from the data; or look less far ahead."
            )
    return {each.name: np.array(each.values[:days]) for each in design.covariates}


def predictors_of(design: Design, days: int) -> np.ndarray:
    """As day x effect, in the order of `design.effects`."""
    angle = season_angle(design.origin + np.arange(days))
    known = columns_of(design, days)
    columns = [np.cos(angle), np.sin(angle)] * design.season
    columns += [known[each.name] for each in design.covariates if not each.is_rate]
    return np.reshape(columns, (len(columns), days)).T


def given_rates(design: Design, days: int) -> dict[str, np.ndarray]:
    known = columns_of(design, days)
    return {each.name: known[each.name] for each in design.covariates if each.is_rate}


def spell_starts(design: Design, days: int) -> np.ndarray:
    """The first day of each spell in which no rate changes."""
    weeks = np.arange(days) // WEEK * design.walk
    given = given_rates(design, days).values()
    table = np.column_stack([weeks, phases_of(design, days), predictors_of(design, days), *given])
    return np.flatnonzero(np.append(True, np.diff(table, axis=0).any(axis=1)))


def daily_rates(design: Design, values: Mapping[str, Any], days: int) -> dict[str, np.ndarray]:
    """Each rate that changes, as draw x day. The values are numbers, or have a draw in each row."""
    rates = {name: column[None] for name, column in given_rates(design, days).items()}
    if design.rate:
        by_phase = np.broadcast_arrays(*(values[label] for label in design.phase_labels))
        rate = np.column_stack(by_phase)[:, phases_of(design, days)]
        for name, column in zip(design.effects, predictors_of(design, days).T, strict=True):
            rate = rate * np.exp(np.reshape(values[name], (-1, 1)) * column)
        if design.walk:
            rate = rate * np.exp(np.atleast_2d(values[WALK])[:, np.arange(days) // WEEK])
        rates[design.rate] = rate
    return rates
