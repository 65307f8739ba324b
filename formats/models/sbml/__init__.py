"""SBML. The writer is plain Python; the reader loads libSBML, and runs only in the capped child process."""
