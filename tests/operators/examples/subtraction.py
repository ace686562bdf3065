import numpy as np

import opdemult as od

PREDICTIONS = np.random.default_rng(0).standard_normal((2, 2, 9, 41))

EXAMPLES = {
    "global matching": lambda dtype: od.operators.MatchingFilter(PREDICTIONS[0], n_taps=7, dtype=dtype),
    "windowed matching": lambda dtype: od.operators.MatchingFilter(
        list(PREDICTIONS), n_taps=3, window=(5, 17), shift=np.arange(18).reshape(2, 9), dtype=dtype
    ),
}

LAGS = [(0, 1), (0, 2), (1, -1), (1, 0), (2, 3)]
STATIONARY = od.PEF([0.3, -0.2, 0.1, -0.4, 0.05], lags=LAGS)
VARYING = od.PEF(np.random.default_rng(1).uniform(-0.2, 0.2, (3, 6, 5)), lags=LAGS, cell=(3, 7))

EXAMPLES |= {
    "stationary helix convolution": lambda dtype: od.operators.HelixConvolution(STATIONARY, (9, 41), dtype=dtype),
    "helix convolution": lambda dtype: od.operators.HelixConvolution(VARYING, (9, 41), dtype=dtype),
    "helix deconvolution": lambda dtype: od.operators.HelixDeconvolution(VARYING, (9, 41), dtype=dtype),
}
