"""A simulated receiver and sprayer, to try a map and prove the controller."""
