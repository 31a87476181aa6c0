from .catalogue import Competition, Crop, Herbicide, Response, Weed
from .equations import initial_loss_pct, surviving_share, yield_loss_pct

__all__ = [
    "Competition",
    "Crop",
    "Herbicide",
    "Response",
    "Weed",
    "initial_loss_pct",
    "surviving_share",
    "yield_loss_pct",
]
