"""The `jumpchain` command."""
