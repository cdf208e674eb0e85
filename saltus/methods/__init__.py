"""The ways to value a claim, one folder a family. `registry` lists them, and none names a product.

A family's `entries` say what each method needs and check its options, without loading Numba. They import the code
that computes only when it is started.
"""
