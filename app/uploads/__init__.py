"""Books, option chains and price histories, from files as brokers, vendors and people really save them.

A file's bytes become rows (`text`, `workbook`), and `table` finds the header among them. `books`, `chains` and `history`
each read their own kind of table. What could change a value is honoured or refused, and never dropped.
"""
