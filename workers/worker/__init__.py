"""The processes that compute. Celery runs them, and each claims its tasks from Redis under a lease."""
