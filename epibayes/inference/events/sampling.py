"""Running the chains of the augmented sampler until they pass the checks."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from epibayes.engine.backends import embedded
from epibayes.inference.convergence import check_mixing
from epibayes.inference.events.chain import Chain
from epibayes.inference.events.kernels.layout import Outbreak
from epibayes.inference.request import Request
from epibayes.machine import cores
from epibayes.model.expression import Expression
from epibayes.model.priors import Prior
from epibayes.progress import Progress
from epibayes.results.fit_data import Check

_WARMUP = (50, 100, 200)  # sweeps, with a tuning after each
_DRAWS = 1000
_AMPLE_ESS = 600  # what a longer run aims for; R-hat needs more than the checks' 400
_MOST_THIN = 256
_MOST_WORK = 400_000_000  # updates in one run of a chain, at the default draws: some minutes
_SLICE = 200_000  # updates between two looks at Ctrl-C


@dataclass(frozen=True)
class Run:
    """The first two axes of every array are chain and draw."""

    parameters: dict[str, np.ndarray]
    unlisted: np.ndarray
    infections: np.ndarray  # by day
    expected: np.ndarray
    thin: int
    warmup: int
    checks: tuple[Check, ...]


def sample(
    data: Outbreak,
    priors: Mapping[str, Prior],
    rates: Sequence[Expression],
    imports: bool,
    request: Request,
) -> Run:
    """A run that fails the checks becomes the warm-up of one with more sweeps for each draw."""
    chains, draws, bar = request.chains, request.draws or _DRAWS, request.progress
    streams = np.random.default_rng([request.seed, 2]).spawn(chains)
    places = np.linspace(0, 1, chains)
    every = [Chain(data, priors, rates, imports, *own) for own in zip(places, streams, strict=True)]
    with ThreadPoolExecutor(min(cores(), chains)) as pool:
        for length in _WARMUP:
            _run(pool, every, length, 1, "warming up", bar)
            for chain in every:
                chain.adapt()
        thin, warmup = 1, sum(_WARMUP)
        while True:
            stage = f"sampling, {thin} times as long" if thin > 1 else "sampling"
            _run(pool, every, draws, thin, stage, bar)
            points = np.stack([chain.draws.points for chain in every])
            values = {n: p.constrain(points[..., k]) for k, (n, p) in enumerate(priors.items())}
            checks = check_mixing(embedded.mixing(values))
            most = min(_MOST_THIN, _MOST_WORK // (_DRAWS * max(chain.work for chain in every)))
            is_hopeless = chains * draws < _AMPLE_ESS or most < 2 * thin
            if is_hopeless or all(check.passed for check in checks):
                break
            ess = np.nan_to_num(min(check.value for check in checks if "ESS" in check.name), nan=1)
            warmup += draws * thin
            thin = min(thin * int(np.clip(math.ceil(_AMPLE_ESS / max(ess, 1)), 2, 8)), most)
            for chain in every:
                chain.adapt()
    _, unlisted, infections, expected = map(np.stack, zip(*(c.draws for c in every), strict=True))
    return Run(values, unlisted, infections, expected, thin, warmup, tuple(checks))


def _run(
    pool: Executor, every: Sequence[Chain], draws: int, thin: int, stage: str, bar: Progress
) -> None:
    total, done = draws * thin, 0
    bar.stage(stage, total)
    for chain in every:
        chain.begin(draws, thin)
    while done < total:
        last = min(done + max(_SLICE // max(chain.work for chain in every), 1), total)
        for job in [pool.submit(chain.advance, done, last) for chain in every]:
            job.result()
        done = last
        bar.reach(done)
