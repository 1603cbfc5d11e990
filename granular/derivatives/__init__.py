"""How an equilibrium responds to its values and its parameters."""
