"""The science, as a library that knows nothing of Redis or HTTP."""
