"""Strip trials: laying one out, and finding the rates that pay best at each site."""
