"""What arivc raises and warns of."""


class DataError(ValueError):
    """The signals, or the file they come from, cannot be used. The message names the cause and the remedy."""


class ModelError(ValueError):
    """The terms, the controller or the options cannot be used. The message names the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it converged. Its result holds the best model that was reached."""
