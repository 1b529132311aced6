"""The one error and the one warning that the library raises on purpose."""

import warnings


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the mend."""


class DesignWarning(UserWarning):
    """Input that is legal, but unlikely to give what was meant."""


def warn(message: str) -> None:
    warnings.warn(message, DesignWarning, stacklevel=3)
