"""Portfolios from spreadsheets: bytes to rows, cells to values, rows to trades."""
