"""Portfolios from spreadsheets, as people really save them. `book.read_book` is the way in.

A file's bytes become rows (`text`, `workbook`); the header tells the field of each column (`columns`, `sheet`); each
cell becomes a value (`numbers`, `dates`, `conventions`); and each row becomes a trade (`book`).
"""
