"""What a simulation will do, decided before any path is drawn."""
