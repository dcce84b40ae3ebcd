"""A fit to events whose times are all known: a counting process with a step for each."""

from dataclasses import dataclass, replace

import numpy as np

from epibayes.errors import EpibayesError, listed
from epibayes.inference.counting_process.posterior import posterior
from epibayes.inference.events.calendar import Calendar
from epibayes.inference.events.data_warnings import far_apart, rounded_log
from epibayes.inference.events.line_list import LineList
from epibayes.inference.request import Request
from epibayes.inference.state_tables import check_total
from epibayes.model import transition_counts
from epibayes.model.compartments.declaration import Model
from epibayes.model.transition_counts import Transition, TransitionCounts, transition_label
from epibayes.results.fit import Fit
from epibayes.series.case_times import TIME, CaseTimes
from epibayes.spelling import option

_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True)
class Log:
    """`which` is each event's place in `transitions`. `people` are those at `start`."""

    start: float
    people: dict[str, float]
    transitions: list[Transition]
    times: np.ndarray
    which: np.ndarray
    remarks: list[str]
    warnings: list[str]

    def people_in(self, name: str) -> np.ndarray:
        """The people in a compartment before each event, and after the last."""
        effects = np.array([(to == name) - (source == name) for source, to in self.transitions])
        return self.people[name] + np.append(0, np.cumsum(effects[self.which]))


def log_of_list(cases: LineList) -> Log:
    data, sir = cases.outbreak, cases.sir
    infected, removed = data.known.earliest, data.known.gone
    start = data.edges[0] if data.untouched == np.inf else infected.min()
    new, gone = infected[infected > start], removed[removed < np.inf]
    people = sir.state(data.susceptible - (data.untouched < np.inf), len(infected) - len(new))
    order = np.argsort(np.append(new, gone), kind="stable")
    both: list[Transition] = [(sir.susceptible, sir.infectious), (sir.infectious, sir.removed)]
    times, which = np.append(new, gone)[order], (order >= len(new)).astype(int)
    return Log(start, people, both, times, which, cases.remarks, cases.warnings)


def log_of_table(data: CaseTimes, model: Model, population: float) -> Log:
    """Flows with the same ends are not told apart."""
    records, first = data.records, model.compartments[0]
    assert records.transitions is not None
    transitions = transition_counts.transitions_of(model)
    which = np.full(len(data), -1)
    for number, (source, target) in enumerate(transitions):
        which[(records.transitions == [source or "", target or ""]).all(axis=1)] = number
    travels = records.transitions[:, 0] == records.transitions[:, 1]
    if (foreign := (which < 0) & ~travels).any():
        found, known = tuple(records.transitions[foreign][0]), map(transition_label, transitions)
        where = records.some(np.flatnonzero(foreign)[:1])
        raise EpibayesError(
            f"{data.name} has {transition_label(found)} ({where}), which {model.name} lacks.\n"
            f"It has {listed(map(str.strip, known))}. Choose another model."
        )
    people = dict.fromkeys(model.compartments, 0.0) | dict(data.initial)
    if is_guessed := not data.initial.keys() & set(model.infected):
        seeds = [name for name in model.infected if name in model.infectious] or model.infected
        people |= dict.fromkeys(seeds[:1], 1.0)
    rest = population - sum(people[name] for name in model.people if name != first)
    check_total(data.initial, first, rest, population)
    times, warnings = records.times[TIME][~travels], far_apart(records) + rounded_log(records)
    log = Log(0.0, people | {first: rest}, transitions, times, which[~travels], [], warnings)
    for name in reversed(model.compartments):
        if (sizes := log.people_in(name)).min() < 0:
            row = np.flatnonzero(~travels)[[(sizes < 0).argmax() - 1]]
            least = option("initial", {name: round(sizes[0] - sizes.min())})
            remedy = f"Give the state at time 0; the log needs at least {least}."
            raise EpibayesError(
                f"In {records.some(row)} of {data.name} someone leaves {name}, which is empty.\n"
                + ("Raise the population." if name == first else remedy)
            )
    state = listed(f"{name} = {size:,.0f}" for name, size in log.people.items() if size)
    if not is_guessed:
        return replace(log, remarks=[f"At time 0, {state}."])
    guess = f"A log does not show the state at time 0, so {state} is assumed."
    return replace(log, warnings=[f"{guess} Give {option('initial')}.", *warnings])


def fit_log(request: Request, model: Model, log: Log) -> Fit:
    calendar = Calendar(request, model, log.start)
    steps, day = _count(request, log, calendar)
    _check(steps, calendar, log.start)
    phased, found = calendar.phased, posterior(request, calendar.phased, steps)

    counted = {(f.source, f.target) for f in model.parsed_flows if f.name in model.incidence}
    shown = [each for each in log.transitions if each in counted] or log.transitions[:1]
    draws = {label: found["draws"][label][..., None] for label in phased.priors}
    shape = (*next(iter(draws.values())).shape[:2], len(calendar.dates))
    expected, log_likelihood = np.zeros(shape), np.zeros(shape)
    size = max(_VALUES_AT_ONCE // expected[..., 0].size, 1)
    for today, rows in enumerate(np.split(np.arange(len(day)), np.flatnonzero(np.diff(day)) + 1)):
        values = phased.in_phase(draws, steps.phase[rows[0]])
        for part in map(steps.only, np.array_split(rows, len(rows) // size + 1)):
            for transition, counts in part.counts.items():
                rate = part.rate(model, transition, values)
                hazard = rate @ part.length
                expected[..., today] += hazard if transition in shown else 0
                log_likelihood[..., today] += np.log(rate[..., counts > 0]).sum(axis=-1) - hazard

    counts = np.bincount(day, sum(steps.counts[each] for each in shown))
    # Each day's mean state. The tiny term serves a last day that has no length.
    weights = (steps.length + 1e-100) / np.bincount(day, steps.length + 1e-100)[day]
    people = {name: np.bincount(day, weights * each) for name, each in steps.people.items()}
    found |= {"expected": expected, "log_likelihood": log_likelihood}
    found["tables"] = {"steps": steps.to_frame()}
    return calendar.as_fit(counts, people, **found, remarks=log.remarks, warnings=log.warnings)


def _count(request: Request, log: Log, calendar: Calendar) -> tuple[TransitionCounts, np.ndarray]:
    """The transitions, and the day of each step. A step ends at an event, midnight or the end."""
    midnights = calendar.first + np.arange(1, len(calendar.dates))
    ends = np.concatenate([midnights, log.times, [log.times.max(initial=request.data.records.end)]])
    which = np.concatenate([np.full(len(midnights), -1), log.which, [-1]])
    order = np.argsort(ends, kind="stable")
    ends, which = ends[order], which[order]
    before: np.ndarray = np.cumsum(which >= 0) - (which >= 0)
    day = np.arange(len(which)) - before
    people = {name: log.people_in(name)[before].astype(float) for name in log.people}
    counts = {each: (which == k).astype(float) for k, each in enumerate(log.transitions)}
    length, phase = np.diff(ends, prepend=log.start), calendar.phase[day]
    return TransitionCounts(request.population, people, length, counts, phase, timed=True), day


def _check(steps: TransitionCounts, calendar: Calendar, start: float) -> None:
    phased, model = calendar.phased, calendar.phased.model
    for transition, counts in steps.counts.items():
        for step in np.flatnonzero((counts > 0) & ~steps.is_possible(phased, transition)):
            time = start + steps.length[: step + 1].sum()
            state = listed(f"{name} = {people[step]:,.0f}" for name, people in steps.people.items())
            raise EpibayesError(
                f"At time {time:.6g} someone goes {transition_label(transition)}, which "
                f"{model.name} gives no rate when {state}.\nCheck {option('initial')} and the "
                "fixed values, or allow for infections from outside (as in sir+imports)."
            )
    if len(calendar.phases) > 1 and model.infected:
        exposure = steps.length * sum(steps.people[name] for name in model.infected)
        for phase in np.flatnonzero(np.bincount(steps.phase, exposure) == 0):
            raise calendar.phases.without_data(int(phase), "nobody is infectious")
