"""Lewis's integral of the model's transform."""
