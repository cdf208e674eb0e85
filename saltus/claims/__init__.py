"""The words that products and methods share, so that neither has to name the other.

A product resolves its terms into a `Trade`: dated cash flows, and a `Claim` on future prices. The claim says what it
offers, and a method says which of those offers it needs. Only the modules named `*_payoff` load Numba.
"""
