"""From densities to doses: expected profit, blocks, plans and risk."""
