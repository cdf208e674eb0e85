"""Scripts, and the programs that they become. Only `kernel.py` and its `loops.py` load Numba.

A script is parsed (`syntax.py`), its names are checked (`names.py`), and it is turned into operations on registers
(`compiler.py`). It is never executed as Python. `interpreter.py` runs a program on one path, such as the past closes,
and `kernel.py` on a block of them, forward and backward.
"""
