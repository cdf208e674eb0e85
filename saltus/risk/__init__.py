"""A book's values, Greeks, scenarios and value at risk. Every valuation is planned and started as a single price is."""
