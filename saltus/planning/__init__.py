"""From a request to a plan, or a refusal. Pure, cheap and free of Numba, so that the API can plan before it queues."""
