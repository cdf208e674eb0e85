"""A book's values, Greeks, scenarios and value at risk."""
