"""Errors as users see them: a message, never a traceback."""

import errno
import os


class UserError(Exception):
    """The command cannot run. The message names the cause and what to try."""


def describe(error: BaseException) -> str:
    """A failure of I/O in a few words."""
    if isinstance(error, TimeoutError):
        return "no answer in time"
    # The numbers of TLS errors are not the system's.
    if isinstance(error, OSError) and error.errno in errno.errorcode and "SSL" not in str(error):
        return os.strerror(error.errno or 0)
    return str(error) or type(error).__name__
