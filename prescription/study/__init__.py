"""Whether scouting pays, and how much of it: designs tried on simulated fields."""
