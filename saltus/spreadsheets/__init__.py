"""Values as people write them in a table, whether that comes as a file or as a data frame.

A cell becomes a number or a date (`numbers`, `dates`) by the table's `conventions`. `vendors` says what each heading
means, and `closes` reads a price history.
"""
