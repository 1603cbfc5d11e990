"""The three-equation New Keynesian model, with a lower bound on the interest rate."""

import rtm


class NewKeynesian(rtm.StatelessModel):
    beta: float = 0.99
    kappa: float = 0.02
    phi: float = 2.0
    sigma: float = 0.007  # Of the innovation to u, the natural rate's gap from its mean.
    prices = expects = ("y", "pi")
    outputs = ("i",)

    def shocks(self):
        return rtm.blocks.rouwenhorst("u", rho=0.7, sigma=self.sigma, n=7, log=False)

    def aggregate(self, now, distribution, policy):
        i = max(0.0, 1 / self.beta - 1 + self.phi * now.pi + 0.5 * now.y)
        y = now.E_y - (i - now.E_pi - (1 / self.beta - 1 + now.u))
        return y, self.kappa * now.y + self.beta * now.E_pi, i


if __name__ == "__main__":
    print((100 * rtm.solve(NewKeynesian()).paths.groupby("state").mean()).round(3))
