"""Time steps under a Lévy model, each solved exactly with its Wiener–Hopf factors."""
