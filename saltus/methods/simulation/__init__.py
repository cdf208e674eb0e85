"""Monte Carlo on a claim's own dates: samplers draw the steps, and estimators turn them into samples."""
