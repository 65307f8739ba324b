"""The one lowered model that every engine reads, and what can be deduced from it."""
