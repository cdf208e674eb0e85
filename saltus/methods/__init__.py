"""The methods. Each turns a plan into a computation that can stop, resume and run anywhere."""
