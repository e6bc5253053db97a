"""The errors that users can act on. Each message gives the rule, the value and the remedy."""


class TmskError(Exception):
    """The base of every error that this package raises on purpose."""


class InputError(TmskError, ValueError):
    """An argument, a setting or a file breaks a rule."""


class TooLargeError(InputError):
    """The work does not fit in this machine's memory."""


class NumericalError(TmskError, ArithmeticError):
    """A computation cannot give an accurate result."""


class SimulatorError(TmskError):
    """The simulator cannot be loaded, or none of its runs succeeds."""


class ClusterError(TmskError):
    """The cluster cannot be reached or started, is lost, or has workers that cannot do the work."""


class StoreError(TmskError):
    """A store is missing, damaged, of another format, or cannot be written."""


class StorageError(TmskError):
    """The service that holds a store does not answer or refuses. This says nothing about the store itself."""


class StoreBusyError(StoreError):
    """Another process is writing to the store."""
