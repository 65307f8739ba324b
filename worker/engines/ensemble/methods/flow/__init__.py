"""The path of a model's variables between jumps."""
