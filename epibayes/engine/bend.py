"""Bend: a change of coordinates that lets NUTS follow a thin, curved ridge.

Early counts fix beta - gamma but neither rate, and on the log scale that ridge is a curve which
no fixed metric suits. Here each parameter in turn is a learned function of those before it, plus
scaled noise; the sampler moves the noise. The Jacobian is part of the density, so a poor map
costs time and never changes the posterior.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Bend:
    """The first axis of each array from `unit_slope` on is the parameter's place in the chain."""

    centre: np.ndarray
    spread: np.ndarray
    order: np.ndarray
    unit_slope: np.ndarray
    unit_shift: np.ndarray
    unit_weight: np.ndarray
    mean_slope: np.ndarray
    mean_shift: np.ndarray
    scale_slope: np.ndarray
    scale_shift: np.ndarray
    left_tail: np.ndarray
    right_tail: np.ndarray

    def straighten(self, points: np.ndarray) -> np.ndarray:
        """The sampler's coordinates of unconstrained points."""
        standard = ((points - self.centre) / self.spread)[:, self.order]
        noise = np.empty_like(standard)
        for k in range(len(self.order)):
            mean, log_scale = self._conditional(k, standard)
            noise[:, k] = (standard[:, k] - mean) / np.exp(log_scale)
        # The skew has no inverse in closed form; bisect on the asinh scale.
        angle, step = np.zeros_like(noise), 32.0
        for _ in range(56):
            reached = skew(np.sinh(angle), self.left_tail, self.right_tail)[0]
            angle += np.where(reached < noise, step, -step)
            step /= 2
        return np.sinh(angle)

    def apply(self, straight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Unconstrained points and the log Jacobian at each, as the Stan program finds them."""
        standard = np.zeros_like(straight)
        noise, log_slope = skew(straight, self.left_tail, self.right_tail)
        log_jacobian = np.sum(log_slope + np.log(self.spread), axis=1)
        for k in range(len(self.order)):
            mean, log_scale = self._conditional(k, standard)
            standard[:, k] = mean + np.exp(log_scale) * noise[:, k]
            log_jacobian += log_scale
        return self.centre + self.spread * standard[:, np.argsort(self.order)], log_jacobian

    def stan_data(self) -> dict[str, Any]:
        data = {field.name: getattr(self, field.name) for field in fields(self)}
        data["position"] = np.argsort(data.pop("order")) + 1
        return data | {"n_units": self.unit_shift.shape[1]}

    def _conditional(self, k: int, standard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        units = np.logaddexp(0, standard @ self.unit_slope[k].T + self.unit_shift[k])
        mean = self.mean_shift[k] + standard @ self.mean_slope[k] + units @ self.unit_weight[k]
        return mean, self.scale_shift[k] + np.tanh(standard / 2) @ self.scale_slope[k]


def skew(straight: np.ndarray, left: Any, right: Any) -> tuple[np.ndarray, np.ndarray]:
    """Stretch each tail by its own power, 1 being none; and the log of the slope."""
    angle = np.arcsinh(straight)
    rightward, leftward = (np.exp(power * angle) / (left + right) for power in (right, -left))
    log_slope = np.log(right * rightward + left * leftward) - np.log1p(straight**2) / 2
    return rightward - leftward, log_slope
