"""One trajectory at a time, step by step: the direct method beside variables, and the ground that leaping stands on."""
