"""Steps of the Lévy models."""
