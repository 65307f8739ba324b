"""The request and the result of each kind of job, one module a kind."""
