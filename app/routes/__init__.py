"""One file for each group of routes. A route validates, calls a store, and returns.

A route function's name is its public operation id, and its docstring is its description in the OpenAPI document.
"""
