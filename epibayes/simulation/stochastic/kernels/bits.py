"""Random numbers for the innermost loop, where a call to NumPy's would double the time.

The generator is Blackman and Vigna's xoshiro256++, and the exponential is Marsaglia and Tsang's
ziggurat. The state is passed along as a tuple, so that it stays in registers.
"""

import math

import numpy as np

from epibayes.compiling import inlined

Bits = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

_LAYERS = 256
_TAIL = 7.69711747013104972  # where the tail begins if that many layers are to have equal areas
_UNIT = 2.0**-53
_TAYLOR = np.array([1 / math.factorial(power) for power in reversed(range(18))])


def _layer_widths() -> np.ndarray:
    """From the base up. The base is drawn wide enough to stand for the tail as well."""
    area = (_TAIL + 1) * math.exp(-_TAIL)
    widths = [_TAIL + 1, _TAIL]
    while len(widths) < _LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTH = _layer_widths()
_DENSITY = np.exp(-_WIDTH)


@inlined
def _rotate(word: np.uint64, by: int) -> np.uint64:
    return (word << np.uint64(by)) | (word >> np.uint64(64 - by))


@inlined
def _next(bits: Bits) -> tuple[np.uint64, Bits]:
    a, b, c, d = bits
    word = _rotate(a + d, 23) + a
    c, d = c ^ a, d ^ b
    return word, (a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotate(d, 45))


@inlined
def _fraction(word: np.uint64) -> float:
    return float(np.int64(word >> np.uint64(11))) * _UNIT


@inlined
def uniform(bits: Bits) -> tuple[float, Bits]:
    """From 0 up to, but never, 1."""
    word, bits = _next(bits)
    return _fraction(word), bits


@inlined
def exponential(bits: Bits) -> tuple[float, Bits]:
    passed = 0.0
    while True:
        word, bits = _next(bits)
        layer = word & np.uint64(_LAYERS - 1)
        above = layer + np.uint64(1)
        value = _fraction(word) * _WIDTH[layer]
        if value < _WIDTH[above]:
            return passed + value, bits
        if layer == 0:
            passed += _TAIL  # beyond it, the distribution starts afresh
        else:
            share, bits = uniform(bits)
            curve = _DENSITY[above] * _small_exp(_WIDTH[above] - value)
            if _DENSITY[layer] + share * (_DENSITY[above] - _DENSITY[layer]) < curve:
                return passed + value, bits


@inlined
def _small_exp(x: float) -> float:
    """To rounding, for -0.8 < x < 0. A call to exp would push the loop's state out of registers."""
    total = 0.0
    for coefficient in _TAYLOR:
        total = total * x + coefficient
    return total
