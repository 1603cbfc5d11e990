"""First-order solutions around the steady state (Reiter 2009), by Sims's method."""
