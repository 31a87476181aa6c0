from .estimate import DroneEstimate, estimate_dense

__all__ = ["DroneEstimate", "estimate_dense"]
