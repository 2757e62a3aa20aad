"""Running a network's layers so that a row's result does not depend on the rows beside it.

BLAS picks its order of summation by a matrix's size, so a batch would differ from a single
observation in the last bit, and now and then in a driver's answer.
"""

import numpy as np

from evgym.core.jit import lean_kernel


class Layers:
    """A policy's linear layers by name: the arrays `NAME.weight` (in by out) and `NAME.bias`."""

    def __init__(self, arrays: dict[str, np.ndarray]) -> None:
        self._arrays = {key: np.ascontiguousarray(x, np.float32) for key, x in arrays.items()}
        depth = sum(name.startswith("trunk.") for name in arrays) // 2
        self._trunk = [f"trunk.{index}" for index in range(depth)]

    def __call__(self, name: str, values: np.ndarray, *, relu: bool = False) -> np.ndarray:
        """One layer's outputs for each row of `values`.

        Raises:
            KeyError: There is no such layer.
            ValueError: It does not take rows of this length.
        """
        weight, bias = self._arrays[f"{name}.weight"], self._arrays[f"{name}.bias"]
        if bias.ndim != 1 or weight.shape != (values.shape[1], len(bias)):
            raise ValueError(f"{name} has shape {weight.shape}, and its input {values.shape}")
        result = np.empty((len(values), len(bias)), np.float32)
        _dense(np.ascontiguousarray(values, np.float32), weight, bias, relu, result)
        return result

    def trunk(self, values: np.ndarray, activation: str = "relu") -> np.ndarray:
        """The outputs of the layers `trunk.0`, `trunk.1`, ... in a row."""
        for name in self._trunk:
            values = self(name, values, relu=activation == "relu")
            values = np.tanh(values) if activation == "tanh" else values
        return values


@lean_kernel
def _dense(
    values: np.ndarray, weight: np.ndarray, bias: np.ndarray, relu: bool, result: np.ndarray
) -> None:
    inputs, outputs = weight.shape
    lowest = np.float32(0 if relu else -np.inf)
    for row in range(len(values)):
        x, out = values[row], result[row]
        for j in range(outputs):
            out[j] = 0
        # Four inputs at a time, so that the sums are stored a quarter as often.
        for k in range(0, inputs - 3, 4):
            a, b, c, d = x[k], x[k + 1], x[k + 2], x[k + 3]
            wa, wb, wc, wd = weight[k], weight[k + 1], weight[k + 2], weight[k + 3]
            for j in range(outputs):
                out[j] += (a * wa[j] + b * wb[j]) + (c * wc[j] + d * wd[j])
        for k in range(inputs - inputs % 4, inputs):
            a, wa = x[k], weight[k]
            for j in range(outputs):
                out[j] += a * wa[j]
        for j in range(outputs):
            total = out[j] + bias[j]
            out[j] = lowest if total < lowest else total


def pool(codes: np.ndarray, shares: np.ndarray, owner: np.ndarray, owners: int) -> np.ndarray:
    """For each owner, the sum of its rows of `codes`, each times its share."""
    pooled = np.zeros((owners, codes.shape[1]), np.float32)
    _pool(codes, shares, owner, pooled)
    return pooled


@lean_kernel
def _pool(codes: np.ndarray, shares: np.ndarray, owner: np.ndarray, pooled: np.ndarray) -> None:
    for row in range(len(codes)):
        out, code, share = pooled[owner[row]], codes[row], shares[row]
        for j in range(len(code)):
            out[j] += code[j] * share
