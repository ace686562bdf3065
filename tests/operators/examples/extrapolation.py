import numpy as np

import opdemult as od

LAYERS = {"dt": 0.004, "distance": [30, 45], "velocity": [1500, 2100]}

EXAMPLES = {
    "phase shift in f-k": lambda dtype: od.operators.PhaseShift((2, 9, 41), dx=12.5, dtype=dtype, **LAYERS),
    "phase shift in tau-p": lambda dtype: od.operators.PhaseShift(
        (3, 41), slowness=[0, -3e-4, 6e-4], dtype=dtype, **LAYERS
    ),
}

SHOTS = 12.5 * np.arange(7)
FLOOR = {"n_samples": 41, "dt": 0.004, "water_depth": ([0, 40, 100], [30, 38, 33]), "aperture": 60}
EXAMPLES |= {
    "water layer, receiver side": lambda dtype: od.operators.WaterLayer([3, 50], SHOTS, dtype=dtype, **FLOOR),
    "water layer, source side of a streamer": lambda dtype: od.operators.WaterLayer(
        SHOTS, SHOTS[:, None] - 12.5 * np.arange(5), side="source", ghosts=False, band=(5, 90), dtype=dtype, **FLOOR
    ),
    "water layer, locally flat": lambda dtype: od.operators.WaterLayer(
        [0], SHOTS, locally_flat=True, dtype=dtype, **FLOOR
    ),
}
