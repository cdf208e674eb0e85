"""A Lévy path's end, its extreme and the time of that: González Cázares and Mijatović, by stick-breaking."""
