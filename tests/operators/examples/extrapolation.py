import opdemult as od

LAYERS = {"dt": 0.004, "distance": [30, 45], "velocity": [1500, 2100]}

EXAMPLES = {
    "phase shift in f-k": lambda dtype: od.operators.PhaseShift((2, 9, 41), dx=12.5, dtype=dtype, **LAYERS),
    "phase shift in tau-p": lambda dtype: od.operators.PhaseShift(
        (3, 41), slowness=[0, -3e-4, 6e-4], dtype=dtype, **LAYERS
    ),
}
