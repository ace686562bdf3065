import numpy as np

import opdemult as od

PREDICTIONS = np.random.default_rng(0).standard_normal((2, 2, 9, 41))

EXAMPLES = {
    "global matching": lambda dtype: od.operators.MatchingFilter(PREDICTIONS[0], n_taps=7, dtype=dtype),
    "windowed matching": lambda dtype: od.operators.MatchingFilter(
        list(PREDICTIONS), n_taps=3, window=(5, 17), dtype=dtype
    ),
}
