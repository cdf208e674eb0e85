"""One file for each group of routes. They validate, call the job store, and return."""
