"""Data types and the argument checks that all other packages share."""
