"""From a file of positions or trades to a portfolio. `book.read_book` is the way in.

`sections` chooses the file's tables, `headings` says what each column is, `statements` what each cell says, `left_out`
which rows hold no trade, and `trades` makes a trade of each of the others.
"""
