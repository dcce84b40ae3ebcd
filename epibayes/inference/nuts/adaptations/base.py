"""What the driver asks of a plug-in, and what all plug-ins share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from epibayes.engine.backends import embedded
from epibayes.engine.backends.sampling import Chains, Plan
from epibayes.inference.nuts.modes import Mode
from epibayes.inference.nuts.target import Target
from epibayes.progress import Progress

T = TypeVar("T", bound=Target)


@dataclass(frozen=True)
class Proposal(Generic[T]):
    """A run to try. The driver sets the number of draws."""

    target: T  # in the coordinates to sample
    plan: Plan
    efficiency: float | None = None  # the effective draws per draw to expect, if it is known


class Adaptation(ABC, Generic[T]):
    """`target` keeps its plain coordinates, and is replaced as a better solver is found."""

    def __init__(self, target: T, chains: int, seed: int, progress: Progress) -> None:
        self.target, self.chains, self.progress = target, chains, progress
        self.rng = np.random.default_rng(seed)
        self.modes: list[Mode] = []  # most massive first, if the plug-in searches for them
        self._pilots = 0

    @abstractmethod
    def propose(self) -> Proposal[T]:
        """Explore the target, and give the first run."""

    @abstractmethod
    def revise(self, failed: Proposal[T], chains: Chains) -> Proposal[T]:
        """Learn from a run that failed its checks. The driver then shortens the step."""

    def pilot(self, target: Target, plan: Plan) -> Chains:
        """A short run to learn from, always on the embedded engine."""
        self._pilots += 1
        self.progress.stage(f"learning the shape ({self._pilots})", plan.iterations)
        return embedded.sample(target.program, target.data(), plan, self.progress)

    def subsample(self, chains: Chains, size: int) -> np.ndarray:
        return self.rng.permutation(self.target.points_of(chains))[:size]

    def seed(self) -> int:
        return int(self.rng.integers(1, 2**31))
