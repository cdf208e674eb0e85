"""Jobs: their store, their queue, and the processes that compute them."""
