"""The `boxnet` command. It imports only the command that is asked for, to start quickly."""

from boxnet.cli.app import main

__all__ = ["main"]
