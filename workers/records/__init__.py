"""What users store by name, with a version for every write: marks, portfolios, chains and schedules."""
