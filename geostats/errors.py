"""The one exception that this package raises."""


class GeostatsError(ValueError):
    """Data or arguments that cannot be analysed. The message states the value and the remedy."""
