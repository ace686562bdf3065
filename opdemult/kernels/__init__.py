"""Private compiled loops on plain arrays. Each forward loop sits beside its adjoint."""
