"""How a job is computed and kept: the engines, the store and the queue."""
