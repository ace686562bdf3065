import numpy as np

import opdemult as od

VELOCITY = od.Velocity([0, 0.5], [1500, 2500], eta=[0, 0.1])
POSITION = np.random.default_rng(0).uniform(-10, 50, (4, 33))

EXAMPLES = {
    "resampling": lambda dtype: od.operators.Resampling(POSITION, n_samples=41, dtype=dtype),
    "normal moveout": lambda dtype: od.operators.NormalMoveout(
        [-300, 0, 120, 700], VELOCITY, n_samples=151, dt=0.004, t0=0.1, max_stretch=0.6, dtype=dtype
    ),
}
