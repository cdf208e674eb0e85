"""Requests and results: the one definition of every field."""
