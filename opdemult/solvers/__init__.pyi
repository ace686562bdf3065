from .linear import least_squares as least_squares
from .linear import minimum_norm as minimum_norm
from .reweighted import sparse as sparse
