"""Score a method of your own: a function that gives consumption in every state."""

import granular


def smoothing(states: granular.States) -> granular.Approximation:
    """Consume the average wage, employed or not, and a fixed share of own capital."""
    average_wage = states["wage"] * states["Lbar"]
    return granular.Approximation(0.8 * average_wage + 0.42 * states["capital"], unknowns=2)


economy = granular.CapitalEconomy(n_groups=5)

if __name__ == "__main__":
    board = granular.compare(economy, [smoothing, "projection", "hand-to-mouth"])
    print(board)
    regret = board.scores["smoothing"]["mean_regret"]
    print(f"A group would pay {regret:.2%} of its consumption to abandon the rule.")
