"""Arithmetic that knows nothing of finance."""
