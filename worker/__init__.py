"""How a job is delivered and kept: the RQ worker and the Redis store."""
