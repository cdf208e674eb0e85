"""The loop that draws blocks until the errors fit, and its error bars."""
