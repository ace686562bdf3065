import numpy as np
import pytest

import opdemult as od


class Faulty(od.operators.Operator):
    def __init__(self, fault):
        super().__init__((50,), (50,))
        self.fault, self.buffer = fault, np.zeros(50, "f4")
        self.extra = (lambda: None) if fault == "pickle" else None

    def forward(self, model):
        if self.fault == "changes its input":
            model *= 2
        if self.fault == "overwrites":
            self.buffer[:] = model
            return self.buffer
        return {"not linear": np.abs(model), "dot test": np.roll(model, 1), "NaN": model * np.nan}.get(
            self.fault, model + 0
        )

    def backward(self, data):
        return data + 0


@pytest.mark.parametrize("fault", ["changes its input", "overwrites", "not linear", "dot test", "NaN", "pickle"])
def test_each_fault_is_named(fault):
    od.testing.check_operator(Faulty(None))
    with pytest.raises(AssertionError, match=fault):
        od.testing.check_operator(Faulty(fault))
