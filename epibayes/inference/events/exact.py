"""A fit to events whose times are all known: a tally with a step for each."""

from dataclasses import dataclass, replace

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.inference.counting_process.posterior import by_step, impossible, posterior
from epibayes.inference.events.calendar import Calendar, calendar_of
from epibayes.inference.events.data_warnings import far_apart, rounded_log
from epibayes.inference.events.kernels.layout import EARLIEST, GONE, Outbreak
from epibayes.inference.events.sir_structure import Sir
from epibayes.inference.request import Request
from epibayes.model.compartments.declaration import Model
from epibayes.model.transition_counts import (
    Transition,
    TransitionCounts,
    flows_of,
    transition_label,
)
from epibayes.results.fit import Fit
from epibayes.series.case_times import TIME, CaseTimes

_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True)
class Log:
    """`which` is each event's place in `moves`. `people` are those at `start`."""

    start: float
    people: dict[str, float]
    moves: list[Transition]
    times: np.ndarray
    which: np.ndarray

    def course(self, name: str) -> np.ndarray:
        """The people in a compartment before each event, and after the last."""
        effects = np.array([(to == name) - (source == name) for source, to in self.moves])
        return self.people[name] + np.append(0, np.cumsum(effects[self.which]))


def log_of_list(data: Outbreak, sir: Sir) -> Log:
    infected, removed = data.known[:, EARLIEST], data.known[:, GONE]
    start = data.edges[0] if data.untouched == np.inf else infected.min()
    new, gone = infected[infected > start], removed[removed < np.inf]
    people = sir.state(data.susceptible - (data.untouched < np.inf), len(infected) - len(new))
    order = np.argsort(np.append(new, gone), kind="stable")
    moves: list[Transition] = [(sir.susceptible, sir.infectious), (sir.infectious, sir.removed)]
    return Log(start, people, moves, np.append(new, gone)[order], (order >= len(new)).astype(int))


def log_of_table(
    data: CaseTimes, model: Model, population: float
) -> tuple[Log, list[str], list[str]]:
    """With the remarks and the warnings. Flows that make the same move are not told apart."""
    records, first = data._records, model.compartments[0]
    assert records.moves is not None
    moves = list(dict.fromkeys((flow.source, flow.target) for flow in model.parsed_flows))
    which = np.full(len(data), -1)
    for number, (source, target) in enumerate(moves):
        which[(records.moves == [source or "", target or ""]).all(axis=1)] = number
    travels = records.moves[:, 0] == records.moves[:, 1]
    if (foreign := (which < 0) & ~travels).any():
        raise EpibayesError(
            f"{data.name} has the move {transition_label(tuple(records.moves[foreign][0]))} "
            f"({records.some(np.flatnonzero(foreign)[:1])}), which {model.name} lacks.\nIts moves "
            f"are {listed(transition_label(move).strip() for move in moves)}. "
            "Choose a model that has it."
        )
    people = dict.fromkeys(model.compartments, 0.0) | dict(data.initial)
    if is_guessed := not data.initial.keys() & set(model.infected):
        seeds = [name for name in model.infected if name in model.infectious] or model.infected
        people |= dict.fromkeys(seeds[:1], 1.0)
    rest = population - sum(people[name] for name in model.people if name != first)
    if rest < 0 or abs(data.initial.get(first, rest) - rest) > 0.5:
        raise EpibayesError(
            f"The initial state does not add up to the population of {population:,.0f}.\n"
            f"Lower --initial, and leave {first} out: it takes the rest."
        )
    log = Log(0.0, people | {first: rest}, moves, records.times[TIME][~travels], which[~travels])
    for name in reversed(model.compartments):
        if (course := log.course(name)).min() < 0:
            row = np.flatnonzero(~travels)[[(course < 0).argmax() - 1]]
            least = f"{name}={course[0] - course.min():.0f}"
            remedy = f"Give the state at time 0 with --initial; the log needs at least {least}."
            raise EpibayesError(
                f"In {records.some(row)} of {data.name} someone leaves {name}, which is empty.\n"
                + ("Raise --population." if name == first else remedy)
            )
    state = listed(f"{name} = {size:,.0f}" for name, size in log.people.items() if size)
    doubts = far_apart(records) + rounded_log(records)
    if is_guessed:
        guess = f"A log does not show the state at time 0, so {state} is assumed. Give --initial."
        return log, [], [guess, *doubts]
    return log, [f"At time 0, {state}."], doubts


def fit_log(
    request: Request, model: Model, log: Log, remarks: list[str], warnings: list[str]
) -> Fit:
    calendar = calendar_of(request, log.start)
    tally, day = _tally(log, calendar, request.data._records.end, request.population)
    _check(model, tally, calendar, log.start)
    found = posterior(request, model, tally)

    shown = [m for m in log.moves if any(f.name in model.incidence for f in flows_of(model, m))]
    shown = shown or log.moves[:1]
    shape = (*next(iter(found["draws"].values())).shape, len(calendar.dates))
    expected, log_likelihood = np.zeros(shape), np.zeros(shape)
    phases = replace(tally, phase=np.arange(tally.phases))
    by_phase, size = (
        by_step(model, found["draws"], phases),
        _VALUES_AT_ONCE // expected[..., 0].size,
    )
    for today, steps in enumerate(np.split(np.arange(len(day)), np.flatnonzero(np.diff(day)) + 1)):
        phase = tally.phase[steps[0]]
        values = {k: v[..., [min(phase, v.shape[-1] - 1)]] for k, v in by_phase.items()}
        for rows in np.array_split(steps, len(steps) // max(size, 1) + 1):
            part = _only(tally, rows)
            for move, counts in part.counts.items():
                rate = part.rate(model, move, values)
                hazard = rate @ part.length
                expected[..., today] += hazard * (move in shown)
                log_likelihood[..., today] += np.log(rate[..., counts > 0]).sum(axis=-1) - hazard

    counts = np.bincount(day, sum(tally.counts[move] for move in shown))
    tables = {"steps": tally.to_frame()}
    if len(calendar.phases) > 1:
        cases = np.bincount(calendar.phases.of(calendar.dates), counts).astype(int)
        tables["phases"] = calendar.phases.to_frame().assign(cases=cases)
    return Fit(
        **found,
        cases=calendar.series(request, counts),
        expected=expected,
        predicted=np.random.default_rng([request.seed, 1]).poisson(expected),
        log_likelihood=log_likelihood,
        warnings=(*warnings, *(c.advice for c in found.get("checks", ()) if c.advice)),
        tables=tables,
        remarks=(*remarks, *calendar.remarks),
    )


def _tally(
    log: Log, calendar: Calendar, end: float, population: float
) -> tuple[TransitionCounts, np.ndarray]:
    """With the day of each step. A step ends with an event, a midnight or the end."""
    midnights = calendar.first + np.arange(1, len(calendar.dates))
    ends = np.concatenate([midnights, log.times, [log.times.max(initial=end)]])
    which = np.concatenate([np.full(len(midnights), -1), log.which, [-1]])
    order = np.argsort(ends, kind="stable")
    ends, which = ends[order], which[order]
    before: np.ndarray = np.cumsum(which >= 0) - (which >= 0)
    day = np.arange(len(which)) - before
    return TransitionCounts(
        population=population,
        people={name: log.course(name)[before].astype(float) for name in log.people},
        length=np.diff(ends, prepend=log.start),
        counts={move: (which == k).astype(float) for k, move in enumerate(log.moves)},
        phase=calendar.phases.of(calendar.dates)[day],
        timed=True,
    ), day


def _check(model: Model, tally: TransitionCounts, calendar: Calendar, start: float) -> None:
    for move in tally.counts:
        if (steps := impossible(model, tally, move)).any():
            step = steps.argmax()
            time = start + tally.length[: step + 1].sum()
            state = listed(f"{name} = {people[step]:,.0f}" for name, people in tally.people.items())
            raise EpibayesError(
                f"At time {time:.6g} someone moves "
                f"{transition_label(move)}, which {model.name} gives no rate "
                f"when {state}.\nCheck --initial and the fixed values, or allow for infections "
                "from outside (as in sir+imports)."
            )
    if len(calendar.phases) > 1 and model.infected:
        exposure = tally.length * sum(tally.people[name] for name in model.infected)
        for phase in np.flatnonzero(np.bincount(tally.phase, exposure) == 0):
            raise calendar.phases.without_data(int(phase), "nobody is infectious")


def _only(tally: TransitionCounts, rows: np.ndarray) -> TransitionCounts:
    return replace(
        tally,
        people={name: people[rows] for name, people in tally.people.items()},
        length=tally.length[rows],
        counts={move: counts[rows] for move, counts in tally.counts.items()},
        phase=tally.phase[rows],
    )
