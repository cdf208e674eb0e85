"""Values that follow from the model's transform, or from the forwards alone."""
