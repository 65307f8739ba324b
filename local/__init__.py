"""The calls of the client, without a server."""
