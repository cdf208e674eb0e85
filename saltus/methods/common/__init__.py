"""Pieces of valuation that several families of methods use."""
