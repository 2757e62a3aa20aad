"""Counter-based random numbers.

A draw is a pure function of the episode's key and of what it is for: a stream, a slot and a
household. So it cannot depend on the actions, on the number of copies or on the threads.
"""

import numpy as np
from numpy import float32, int32, int64, uint32, uint64
from numpy.typing import ArrayLike, NDArray

from evgym.core.jit import inlined, kernel

# Streams. A stream's number fills the top byte of a counter, above the household.
NOISE, CONDITIONS, TRAITS, JUMPS, PLUG_INS, VISITS, VARIED, OWN = (n << 24 for n in range(8))


def episode_keys(seeds: NDArray[np.uint64], episode: ArrayLike) -> NDArray[np.uint32]:
    """The two key words, shape (2, copies), of the `episode`-th world after each seed."""
    mixed = _splitmix(_splitmix(seeds) + np.asarray(episode, uint64))
    return np.stack([mixed, mixed >> uint64(32)]).astype(uint32)


def _splitmix(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    values = values + uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> uint64(27))) * uint64(0x94D049BB133111EB)
    return values ^ (values >> uint64(31))


@inlined
def columns(start: int, stop: int) -> range:
    """A range of copies. Unsigned, because a test for negative indices stops vectorisation."""
    return range(uint64(start), uint64(stop))


@inlined
def _mix(a: uint32, b: uint32, turn: int) -> tuple[uint32, uint32]:
    a = uint32(a + b)
    return a, uint32(a ^ (uint32(b << uint32(turn)) | uint32(b >> uint32(32 - turn))))


@inlined
def threefry(key0: uint32, key1: uint32, first: int, second: int) -> tuple[uint32, uint32]:
    """64 random bits for a counter: Threefry-2x32 with 13 rounds (Salmon et al., SC 2011)."""
    key2 = uint32(key0 ^ key1 ^ uint32(0x1BD11BDA))
    a, b = _mix(uint32(uint32(int64(first)) + key0), uint32(uint32(second) + key1), 13)
    a, b = _mix(a, b, 15)
    a, b = _mix(a, b, 26)
    a, b = _mix(a, b, 6)
    a, b = _mix(uint32(a + key1), uint32(b + key2 + uint32(1)), 17)
    a, b = _mix(a, b, 29)
    a, b = _mix(a, b, 16)
    a, b = _mix(a, b, 24)
    a, b = _mix(uint32(a + key2), uint32(b + key0 + uint32(2)), 13)
    a, b = _mix(a, b, 15)
    a, b = _mix(a, b, 26)
    a, b = _mix(a, b, 6)
    return _mix(uint32(a + key0), uint32(b + key1 + uint32(3)), 17)


@inlined
def uniform_pair(key0: uint32, key1: uint32, first: int, second: int) -> tuple[float, float]:
    """Two independent draws from the open interval (0, 1)."""
    a, b = threefry(key0, key1, first, second)
    return (float(a) + 0.5) * 2.0**-32, (float(b) + 0.5) * 2.0**-32


@inlined
def within(ends: NDArray[np.float64], j: int, share: float) -> float:
    """The value `share` of the way up copy `j`'s range, in an array of shape (2, copies)."""
    return ends[0, j] + share * (ends[1, j] - ends[0, j])


@inlined
def normal_pair(key0: uint32, key1: uint32, first: int, second: int) -> tuple[float32, float32]:
    """Two independent standard normal draws (Box and Muller), out to 6.6 deviations.

    The logarithm and sines are series: libm's do not vectorise, and differ between systems.
    """
    a, b = threefry(key0, key1, first, second)
    uniform = (float32(int32(a >> uint32(1))) + float32(0.5)) * float32(2.0**-31)
    radius = np.sqrt(float32(-2) * _log(uniform))
    sine, cosine = _sine_and_cosine(float32(int32(b)) * float32(np.pi * 2.0**-32))
    # The angle spans half a turn; the spare bit of `a` picks which half.
    return radius * sine, radius * (cosine if a & uint32(1) else -cosine)


@kernel
def uniforms(keys: NDArray[np.uint32], first: int, stream: int, count: int) -> NDArray[np.float64]:
    """`count` uniform draws for each copy, one row a copy."""
    values = np.empty((keys.shape[1], count))
    for j in range(keys.shape[1]):
        for i in range(count):
            values[j, i] = uniform_pair(keys[0, j], keys[1, j], first, stream + i)[0]
    return values


@kernel
def normals(keys: NDArray[np.uint32], first: int, stream: int, count: int) -> NDArray[np.float64]:
    """`count` standard normal draws for each copy, one row a copy."""
    values = np.empty((keys.shape[1], count))
    for j in range(keys.shape[1]):
        for i in range(count):
            values[j, i] = normal_pair(keys[0, j], keys[1, j], first, stream + i)[0]
    return values


@inlined
def _log(value: float32) -> float32:
    bits = float32(value).view(int32)
    exponent = int32(int32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa between √½ and √2
    mantissa = int32(bits - (exponent << 23)).view(float32)
    s = (mantissa - float32(1)) / (mantissa + float32(1))
    q = s * s
    series = float32(2) + q * (float32(2 / 3) + q * (float32(2 / 5) + q * float32(2 / 7)))
    return float32(exponent) * float32(0.6931471805599453) + s * series


@inlined
def _sine_and_cosine(angle: float32) -> tuple[float32, float32]:
    q = angle * angle
    sine = float32(1 / 120) + q * (float32(-1 / 5040) + q * float32(1 / 362880))
    sine = angle * (float32(1) + q * (float32(-1 / 6) + q * sine))
    cosine = float32(-1 / 720) + q * (float32(1 / 40320) + q * float32(-1 / 3628800))
    cosine = float32(1) + q * (float32(-1 / 2) + q * (float32(1 / 24) + q * cosine))
    return sine, cosine
