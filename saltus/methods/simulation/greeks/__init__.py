"""The estimators that turn a block of paths into samples of a Greek."""
