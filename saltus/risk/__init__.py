"""A book's values, Greeks, scenarios and value at risk, by the same plans and methods as a single price."""
