"""The engines: pure computation that knows nothing of Redis or HTTP."""
