"""What follows from a cumulant or a Lévy density: CDFs, tables, saddlepoints and jump measures."""
