"""The settings of the `guarded` service, which has keys, a listed origin and low limits."""

KEY = "first-key-0123456789"
DESK = "https://desk.example"
LIMITS = {
    "max_body_megabytes": 0.1,
    "max_dates": 50,
    "max_paths": 10**10,
    "max_trades": 5,
    "max_queued_jobs": 2,
    "max_kept_jobs": 20,
    "max_results_megabytes": 2,
}
