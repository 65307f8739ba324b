"""One small module for each kind of job: a request goes in, is planned, run and folded, and a result comes out."""
