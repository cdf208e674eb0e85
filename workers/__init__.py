"""Jobs: their store in Redis, their queue, and the processes that compute and schedule them.

A job is one caller's request. A run is a computation, shared by all the jobs that asked for the same thing. A task is
one chunk of a run, which a worker holds under a lease. `store/lua/shared/keys.lua` lists the keys in Redis.
"""
