"""The generated code that all methods share: the loop over trajectories, recording, events and passages."""
