"""From a request to its plan, or to a refusal. Nothing here computes, or loads Numba."""
