"""Several underlyings on joint paths: any program on a basket's level, with its Greeks from a sweep back."""
