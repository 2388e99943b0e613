"""Errors that end a command with a message instead of a traceback."""


class Failure(Exception):
    """The command was understood, and could not be done."""

    exit_status = 1


class UsageError(Failure):
    """The command line or an input file is wrong."""

    exit_status = 2
