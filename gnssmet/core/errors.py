"""The one error that users are meant to see."""

from typing import Any


class InputError(Exception):
    """Input that cannot be used. The message names the file, line, cause and remedy."""

    def __init__(
        self, cause: str, remedy: str = "", file: object = None, line: int | None = None
    ) -> None:
        self.cause = cause.rstrip(".")
        self.remedy = remedy
        self.file = None if file is None else str(file)
        self.line = line
        place = f"{file}, line {line}: " if line else f"{file}: "
        super().__init__(f"{place if self.file else ''}{self.cause}. {remedy}".strip())

    def __reduce__(self) -> tuple[Any, ...]:
        # Worker processes send errors back by pickling them.
        return type(self), (self.cause, self.remedy, self.file, self.line)


class LaterFormatError(InputError):
    """A later release stored the file. Unlike a damaged one, it must never be replaced."""


def unwritable(error: OSError, remedy: str, path: object) -> InputError:
    """The error for a file or folder that could not be written."""
    return InputError(f"it cannot be written ({error.strerror or error})", remedy, path)
