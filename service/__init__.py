"""How a job is reached: the HTTP API, plots and the workbench."""
