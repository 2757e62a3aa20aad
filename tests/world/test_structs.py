"""A struct's kernels see its attributes as Python does, in copies and after pickling too."""

import copy
import pickle

import numpy as np
import pytest

from evgym.core.structs import Struct, method_kernel


class Scale(Struct):
    def __init__(self):
        self.factor, self.shift, self.on = -2.5, 3, True


class Table(Struct):
    def __init__(self):
        self.values = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
        self.scale, self.label = Scale(), "not for kernels"

    @method_kernel
    def change(self, row):
        for k in range(self.values.shape[2] if self.scale.on else 0):
            self.values[1, row, k] = self.values[1, row, k] * self.scale.factor + self.scale.shift
        return self.values.size


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_a_used_struct_works_on_its_own_arrays(twin):
    table = Table()
    expected = table.values.copy()
    assert table.change(2) == 24
    expected[1, 2] = expected[1, 2] * -2.5 + 3
    other = twin(table)
    other.scale.factor = 0.0
    other.change(0)
    np.testing.assert_array_equal(table.values, expected)
    expected[1, 0] = 3
    np.testing.assert_array_equal(other.values, expected)


def test_what_a_kernel_would_misread_is_refused():
    table, turned = Table(), Table()
    table.change(0)
    with pytest.raises(AttributeError, match=r"Scale\.factor"):
        table.scale.factor = 1.0
    turned.values = turned.values.T
    with pytest.raises(TypeError, match="C order"):
        turned.change(0)
    turned.values = np.broadcast_to(table.values, table.values.shape)
    with pytest.raises(TypeError, match="writable"):
        turned.change(0)


def test_a_struct_that_was_handed_over_read_only_gets_arrays_of_its_own():
    buffers = []
    content = pickle.dumps(Table(), 5, buffer_callback=buffers.append)
    table = pickle.loads(content, buffers=[bytes(buffer) for buffer in buffers])
    table.change(0)
    assert table.values[1, 0, 0] == 12 * -2.5 + 3
