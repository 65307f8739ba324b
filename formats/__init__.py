"""Readers and writers of the files people keep models and matrices in."""
