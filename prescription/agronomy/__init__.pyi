from .catalogue import Competition, Crop, Herbicide, Response, Weed
from .economics import Economics, Outcome, Quantity, Species
from .equations import initial_loss_pct, surviving_share, yield_loss_pct

__all__ = [
    "Competition",
    "Crop",
    "Economics",
    "Herbicide",
    "Outcome",
    "Quantity",
    "Response",
    "Species",
    "Weed",
    "initial_loss_pct",
    "surviving_share",
    "yield_loss_pct",
]
