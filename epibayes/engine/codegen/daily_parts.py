"""What a design adds to the Stan program, and to its data."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from epibayes.engine import schedule
from epibayes.engine.codegen.states import choose_states
from epibayes.engine.codegen.syntax import Identifiers, to_stan
from epibayes.engine.design import IMMUNE, REPORTED, WALK_SD, WEEKDAY, Stream, of_stream
from epibayes.engine.designed import SEEDING, WEEKDAY_BASIS, DesignedProblem, contrasts
from epibayes.engine.solver import SolverSettings
from epibayes.model.compartments.declaration import INITIAL_INFECTED
from epibayes.model.compartments.expression import names_in
from epibayes.model.compartments.flows import Flow
from epibayes.model.delays import delay_weights
from epibayes.model.families import OVERDISPERSION
from epibayes.series.cases import usable

_OF_A_STREAM = "n_periods first_day last_day n_counts period count n_lags delay known daily mean"


class DailyParts:
    def __init__(
        self, problem: DesignedProblem, names: Mapping[str, str], identifiers: Identifiers
    ) -> None:
        self._problem, self._design, self._names = problem, problem.design, names
        design, model = problem.design, problem.model
        self._rate = identifiers.new(f"{design.rate}_by_spell") if design.rate else ""
        self._given = [each.name for each in design.covariates if each.is_rate]
        self._own = [
            {key: identifiers.new(f"{key}_{number}") for key in _OF_A_STREAM.split()}
            for number in range(1, len(design.streams) + 1)
        ]
        used = {n for s in design.streams for f in self._flows(s) for n in names_in(f.rate)}
        self._at_nodes = [name for name in model.compartments if name in used]
        held = [n for s in design.streams if not self._flows(s) for n in s.counts]
        self._at_ends = bool(held)
        steering = [*model.infected, model.compartments[0]] if design.walk or design.immune else []
        self.states = choose_states(model, [*self._at_nodes, *held, *steering])
        self.columns = {
            name: name.replace("step[", "walk_noise[").removeprefix("the ")
            for name in problem.priors
            if name not in problem.declared
        }
        weeks = range(2, schedule.weeks_in(design.days) + 1) if design.walk else ()
        self.columns |= {f"{schedule.WALK}[{week}]": f"walk[{week}]" for week in weeks}

    def _flows(self, stream: Stream) -> list[Flow]:
        is_total = stream.cases.observe == "incidence"
        return [f for f in self._problem.model.parsed_flows if is_total and f.name in stream.counts]

    def _place(self, compartment: str) -> int:
        return self.states.solved.index(compartment) + 1

    def code(self) -> dict[str, Any]:
        """The template's variables."""
        design, names, solved = self._design, self._names, self.states.solved
        return {
            "observe": None,
            "rate": self._rate,
            "phases": [names[label] for label in design.phase_labels if label],
            "effects": [names[name] for name in design.effects],
            "given": [names[name] for name in self._given],
            "walk": names[WALK_SD] if design.walk else None,
            "guided": bool(design.guide),
            "steered": [names[name] for name in self._problem.steered],
            "immune": names[IMMUNE] if design.immune else None,
            "immune_at": design.immune in solved and self._place(design.immune),
            "passed_in_spell": self._passed(f"{self._rate}[k]"),
            "at_nodes": [(names[name], self._place(name)) for name in self._at_nodes]
            if self._problem.sums_flows
            else None,
            "at_ends": self._at_ends,
            "streams": list(map(self._stream_code, design.streams, self._own)),
            **(self._guide_code() if design.guide else {"starting": (), "seeded": None}),
        }

    def _in_spell(self, rate: str, spell: str = "k") -> dict[str, str]:
        given = {name: f"{self._names[name]}[{spell}]" for name in self._given}
        return {**self._names, **given, self._design.rate: rate}

    def _passed(self, rate: str) -> str:
        model, solved, names = self._problem.model, self.states.solved, self._in_spell(rate)
        moving = [
            flow for flow in model.parsed_flows if flow.source in solved or flow.target in solved
        ]
        return "".join(f", {names[n]}" for n in model.parameters if any(f.uses(n) for f in moving))

    def _stream_code(self, stream: Stream, own: dict[str, str]) -> dict[str, Any]:
        names = self._in_spell(f"{self._rate}[node_spell]", "node_spell")
        if flows := self._flows(stream):
            vectors = [*self._at_nodes, *self._given, self._design.rate]
            terms = [to_stan(flow.rate, names, vectors) for flow in flows]
            if not any(flow.uses(name) for flow in flows for name in vectors):
                terms.append("rep_vector(0, n_nodes * n_days)")
            quantity = f"day_totals({' + '.join(terms)}, node_weight) + 1e-100"
        else:
            shares = (
                f"exp(to_vector(log_share[day_end, {self._place(c)}]))" for c in stream.counts
            )
            quantity = f"N * ({' + '.join(shares)})"
        return own | {
            "quantity": quantity,
            "sums": bool(flows),
            "delay": stream.delay and own["delay"],
            "incomplete": stream.incomplete,
            "weekday": stream.weekday and [names[k] for k in contrasts(of_stream(WEEKDAY, stream))],
            "reported": stream.reported is not None and names[of_stream(REPORTED, stream)],
            "overdispersion": names.get(of_stream(OVERDISPERSION, stream)),
        }

    def _guide_code(self) -> dict[str, Any]:
        design, first, infected = (
            self._design,
            self._design.streams[0],
            self._problem.model.infected,
        )
        assert design.guide
        names = self._in_spell("rate_before")
        names |= {name: f"present[{self._place(name)}]" for name in self.states.solved}
        terms = [to_stan(flow.rate, names) for flow in self._flows(first)]
        level = " + ".join([*(terms or (names[name] for name in first.counts)), "1e-100"])
        reported = "" if first.reported is None else f"{names[REPORTED]} * "
        spelled = {"1": "1", IMMUNE: f"log1m({names.get(IMMUNE)})"}
        spelled |= {name: names[name] for name in design.effects}
        steered, per_case = self._problem.steered, "first_response" if terms else "1.0"
        return {
            "starting": [self._names[name] for name in steered if name != INITIAL_INFECTED],
            "seeded": INITIAL_INFECTED in steered and names[INITIAL_INFECTED],
            "counted_per_case": f"{reported}{per_case}",
            "passed_before": self._passed("rate_before"),
            "infected_change": " + ".join(f"change[{self._place(name)}]" for name in infected),
            "infected_present": " + ".join(names[name] for name in infected),
            "level": f"{reported}({level})",
            "features": [spelled.get(k) or f"log({names[k]})" for k in design.guide.turnover],
        }

    def data(self, solver: SolverSettings, periods: int | None) -> dict[str, Any]:
        design, first = self._design, self._design.streams[0].cases
        days = design.days if periods is None else int(design.day_of(first.end[periods - 1])) + 1
        starts = schedule.spell_starts(design, days)
        data = self._grid(starts, days, math.ceil(solver.nodes_per_day))
        data["spell_phase"] = schedule.phases_of(design, days)[starts] + 1
        data["predictors"] = schedule.predictors_of(design, days)[starts]
        data |= {self._names[k]: v[starts] for k, v in schedule.given_rates(design, days).items()}
        data["n_weeks"] = schedule.weeks_in(days)
        data["opens_week"] = (starts // schedule.WEEK + 1) * (starts % schedule.WEEK == 0)
        for key, value in vars(design.guide).items() if design.guide else ():
            data[f"guide_{key}"] = list(value.values()) if isinstance(value, Mapping) else value
        if seed := self._problem.declared.get(INITIAL_INFECTED):
            data["most_seeded"] = seed.upper
        data["opening"] = min(schedule.opening(design), days)
        data["day_of_week"] = schedule.weekdays(design, days) + 1
        data["weekday_basis"] = WEEKDAY_BASIS
        for stream, own in zip(design.streams, self._own, strict=True):
            data |= {own[key]: value for key, value in self._stream_data(stream, days).items()}
        return {key: value for key, value in data.items() if np.shape(value)[1:] != (0,)}

    def _grid(self, starts: np.ndarray, days: int, nodes: int) -> dict[str, Any]:
        points, weights = np.polynomial.legendre.leggauss(nodes)
        inner = (np.arange(days)[:, None] + (1 + points) / 2).ravel()
        ends, day_ends = np.append(starts[1:], days), np.arange(days) + 1.0
        wanted = [ends, *[inner] * self._problem.sums_flows, *[day_ends] * self._at_ends]
        times = np.unique(np.concatenate(wanted)).astype(float)
        return {
            **{"n_days": days, "n_spells": len(starts), "n_times": len(times), "times": times},
            "spell_start": starts.astype(float),
            "first_time": np.searchsorted(times, np.append(starts, days), side="right") + 1,
            **{"n_nodes": nodes, "node_weight": weights / 2},
            "node_time": np.searchsorted(times, inner) + 1,
            "node_spell": np.searchsorted(starts, inner),
            "day_end": np.searchsorted(times, day_ends) + 1,
        }

    def _stream_data(self, stream: Stream, days: int) -> dict[str, Any]:
        cases, day_of = stream.cases, self._design.day_of
        inside = day_of(cases.end) < days
        counted = np.flatnonzero(usable(cases) & inside)
        data = {
            "n_periods": inside.sum(),
            "first_day": day_of(cases.start[inside]) + 1,
            "last_day": day_of(cases.end[inside]) + 1,
            "n_counts": len(counted),
            "period": counted + 1,
            "count": np.round(cases.count[counted]).astype(int),
        }
        if stream.delay:
            data |= {"delay": (weights := delay_weights(str(stream.delay))), "n_lags": len(weights)}
        if stream.incomplete:
            data["known"] = schedule.shares_known(self._design, stream, days)
        return data

    def initial_vectors(self, values: Mapping[str, Any]) -> dict[str, Any]:
        vectors: dict[str, Any] = {}
        for name in (name for name in self._problem.priors if name in self.columns):
            vectors.setdefault(self.columns[name].partition("[")[0], []).append(float(values[name]))
        return vectors | ({"seeding": float(values[SEEDING])} if SEEDING in values else {})
