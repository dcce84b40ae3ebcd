"""Spreading runs over threads, with progress, Ctrl-C, and the same result on any number."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from epibayes.errors import EpibayesError
from epibayes.progress import Progress
from epibayes.simulation.stochastic import methods
from epibayes.simulation.stochastic.kernels import layout, source
from epibayes.simulation.stochastic.kernels.layout import Job, Network, Work
from epibayes.simulation.stochastic.methods import Stepping
from epibayes.simulation.stochastic.network import scratch
from epibayes.simulation.values_and_initial_state import Setting, bad_rate
from epibayes.spelling import option

Kernel = Callable[[Network, Job, Work, np.random.Generator, int, int], int]
_NO_LOG = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64)


@dataclass(frozen=True)
class Output:
    batch: "Batch"
    states: np.ndarray  # compartment x run x time x region
    flows: np.ndarray  # flow x run x time x region
    travels: np.ndarray  # run
    steps_cut: int

    @property
    def events(self) -> np.ndarray:
        return np.round(self.flows.sum(axis=(0, 2, 3)) + self.travels).astype(np.int64)

    def total(self, kind: str, names: Sequence[str] = (), runs: slice = slice(None)) -> np.ndarray:
        """The model's incidence or prevalence, or that of `names`, as run x time x region."""
        model = self.batch.setting.model
        if not (names := names or getattr(model, kind)):
            raise EpibayesError(f'{model.name} has no {kind}. Name it: {kind} = "NAME".')
        arrays = self.flows if kind == "incidence" else self.states
        parts = zip(model.flows if kind == "incidence" else model.compartments, arrays, strict=True)
        return reduce(np.add, (part[runs] for name, part in parts if name in names))


@dataclass(frozen=True)
class Batch:
    setting: Setting
    network: Network
    stepping: Stepping
    runs: int
    intervals: int
    seed: int
    jobs: int

    def by_ode(self, progress: Progress) -> Output | None:
        """The first run's ODE, well enough for a figure or an estimate, if it can be solved."""
        stepping = Stepping("ode", self.stepping.every, self.stepping.every, 1e-6)
        try:
            return replace(self, stepping=stepping, runs=1).run(progress)
        except EpibayesError:
            return None

    def log(self, events: np.ndarray, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        """The time and channel of each event, from the same runs again. Knowing their number
        first lets a log that is too large be refused, and the kernels allocate nothing."""
        times, channels = np.zeros(events.sum()), np.zeros(events.sum(), np.int64)
        self.run(progress, (np.cumsum(events) - events, times, channels))
        return times, channels

    def run(self, progress: Progress, log: tuple[np.ndarray, ...] = _NO_LOG) -> Output:
        model, net = self.setting.model, self.network
        progress.stage("compiling", 1)
        kernel, stages, hazards, events = self._compile()
        shape = self.runs, self.intervals + 1, len(net.population)
        values = [*self.setting.parameters.values(), np.zeros((1, shape[-1]))]
        per_row, per_day = methods.split_rows(self.setting, self.stepping.every)
        daily = np.broadcast_arrays(*self.setting.daily.values()) or [np.zeros((1, 1, 1))]
        job = Job(
            hazards,
            events,
            np.ascontiguousarray(np.stack(np.broadcast_arrays(*values), axis=-1)),
            np.ascontiguousarray(self.setting.initial),
            np.array([model.parameters.index(name) for name in self.setting.daily], np.int64),
            np.ascontiguousarray(np.stack(daily, axis=-1)),
            self.intervals * per_row,
            per_row,
            per_day,
            self.stepping.every / per_row,
            self.stepping.step,
            self.stepping.tolerance,
            np.zeros((len(model.compartments), *shape)),
            np.zeros((len(model.flows), *shape)),
            np.zeros(1, np.int64),
            np.zeros(self.runs),
            *log,
        )
        counters: list[np.ndarray] = []

        def make(first: int, last: int) -> None:
            if job.stop[0]:
                return
            rng = np.random.default_rng([first, self.seed])
            work = scratch(net, len(values), stages, rng)
            counters.append(work.counters)
            self._raise_for(kernel(net, job, work, rng, first, last), job, work)

        # Compiled here, where Ctrl-C can interrupt it.
        make(0, 0)
        progress.stage(
            "simulating" if log is _NO_LOG else "logging events", self.runs * job.intervals
        )
        with ThreadPoolExecutor(self.jobs) as pool:
            try:
                pending = {pool.submit(make, *block) for block in self._blocks()}
                while pending:
                    finished, pending = wait(pending, 0.1, "FIRST_EXCEPTION")
                    for block in finished:
                        block.result()
                    if progress.is_followed:
                        progress.reach(sum(each[layout.DONE] for each in counters))
            finally:
                job.stop[0] = 1
        steps_cut = sum(each[layout.CUT] for each in counters)
        return Output(self, job.states, job.flows, job.travels, steps_cut)

    def _blocks(self) -> Iterator[tuple[int, int]]:
        """Runs that share a random stream. Later blocks are longer, so that many short runs cost
        little to set up; and a block does not depend on the cores, or on the runs after it."""
        first, is_ode = 0, self.stepping.method == "ode"
        while first < self.runs:
            # In the ODE nothing is random, so a few blocks a core will do.
            last = first + 1 + (self.runs // (4 * self.jobs) if is_ode else first // 24)
            yield first, min(last, self.runs)
            first = last

    def _compile(self) -> tuple[Kernel, int, int, int]:
        """The kernel, its stages, and the addresses of the model's callbacks."""
        from epibayes import compiling
        from epibayes.simulation.stochastic.kernels import dormand_prince, events, steps

        model, name, net = self.setting.model, self.stepping.method, self.network
        hazards = compiling.load(source.hazards_source(model)).hazards.address
        if name == "ode":
            return dormand_prince.run_ode, dormand_prince.STAGES, hazards, 0
        if name in steps.METHODS:
            return partial(steps.run_steps, method=steps.METHODS.index(name)), 1, hazards, 0
        if len(net.population) > 1 or net.contacts.weight.tolist() != [1]:
            return events.run_regional_events, 1, hazards, 0
        loop = compiling.load(source.events_source(model, in_steps=name == "dtmc")).events.address
        return events.run_events, 1, hazards, loop

    def _raise_for(self, status: int, job: Job, work: Work) -> None:
        model = self.setting.model
        when = f"by day {(work.counters[layout.DONE] % job.intervals + 1) * job.every:g}"
        if status == layout.BAD_RATE:
            flow, hint = list(model.flows)[work.counters[layout.AT_FAULT]], ""
            if self.stepping.method not in (*methods.ONE_AT_A_TIME, "ode"):
                hint = "\nA step can pass a limit at which the rate is 0: write it as max(0, ...)."
            raise bad_rate(self.setting, flow, when, hint)
        if status == layout.STALLED:
            raise EpibayesError(
                f"The ode of {model.name} needs over a million steps a day {when}: a rate is too "
                "fast, or jumps as a compartment empties.\nSmooth such a rate, as in S / (S + 1) "
                f"for S / S, or use {option('method', 'tau-leap')}."
            )
        if status == layout.STEP_TOO_LARGE:
            raise methods.step_too_large(self.setting, self.network, self.stepping, when)
        if status == layout.OVERFLOW:
            raise EpibayesError(
                f"{model.name} has more people than can be counted {when}.\n"
                "Check the flows that add people, or simulate fewer days."
            )
