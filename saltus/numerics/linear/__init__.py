"""Linear maps of rows: banded products, convolution and interpolation."""
