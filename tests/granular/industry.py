"""An industry with two common shocks, two vacant buckets and logit choice, and its slow twin."""

import itertools

import numpy as np

import granular


class Industry(granular.Economy):
    """Firms of size 1 to 3. Entrants start at size 1 from bucket 0, and at size 2 from bucket 4."""

    n_groups: int = 3
    discount_rate: float = 0.1
    cost: float = 1.0
    slump: float = 0.5

    def buckets(self):
        return {"size": np.array([0, 1, 2, 3, 0]), "ready": np.array([0, 0, 0, 0, 1])}

    def vacant_buckets(self):
        return self.buckets()["size"] == 0

    def moves(self):
        return [
            granular.Move("grow", [1, 2, 3, -1, 2]),
            granular.CommonShock(granular.Move("slump", [-1, 0, 1, 1, -1], [self.slump, 0.1])),
            granular.Move("quit", [-1, 0, 0, 0, -1]),
            granular.Move("prepare", [4, -1, -1, -1, -1], 0.3),
            granular.CommonShock(granular.Move("upset", [-1, 3, -1, 1, -1], 0.2)),
        ]

    def state_rates(self):
        return np.array([[-0.4, 0.4], [0.2, -0.2]])

    def aggregates(self, histograms):
        return {"supply": histograms.total("size")}

    def bucket_variables(self, histograms):
        share = histograms.buckets["size"] / (1 + histograms.total("size"))[:, None]
        return {"sales": share[:, :, None] * [1.0, 2.0]}

    def choose(self, conditions, gains):
        return granular.Logit(grow=-self.cost, quit=0.5).probabilities(gains)

    def flows(self, conditions, policy):
        decisions = granular.Logit(grow=-self.cost, quit=0.5).payoff(policy)
        return conditions["sales"] - 0.4 + decisions, dict(policy)


def not_too_large(histograms):
    return (histograms.counts[:, 3] <= 1) & (histograms.counts[:, 0] <= 2)


def twin_values(economy, allowed=lambda others: True):
    """Iterate on the values of named firms, by (own bucket, sorted rivals, aggregate state)."""
    size, n = economy.buckets()["size"], economy.n_groups
    grow, slump, leave, prepare, upset = (getattr(m, "move", m).to for m in economy.moves())
    places = [
        (own, *rivals)
        for own in range(5)
        for rivals in itertools.combinations_with_replacement(range(5), n - 1)
        if allowed((own, *rivals))
    ]
    keys = [(place, z) for place in places for z in (0, 1)]
    index = {key: i for i, key in enumerate(keys)}

    def find(place, z, firm=0):
        return index.get(((place[firm], *sorted(place[:firm] + place[firm + 1 :])), z))

    def moved(place, firm, to):
        return (*place[:firm], int(to[place[firm]]), *place[firm + 1 :])

    values = np.zeros(len(keys))
    for _ in range(60):
        A, payoff = economy.discount_rate * np.eye(len(keys)), np.zeros(len(keys))
        for i, (place, z) in enumerate(keys):
            if not size[place[0]]:
                continue
            payoff[i] = (1 + z) * size[place[0]] / (1 + size[list(place)].sum()) - 0.4
            events = [(find(place, 1 - z), [0.4, 0.2][z])]
            for to, rate in ((slump, [economy.slump, 0.1][z]), (upset, 0.2)):
                events.append((find(tuple(b if to[b] < 0 else int(to[b]) for b in place), z), rate))
            for firm in range(n):
                events.append((find(moved(place, firm, prepare), z), 0.3))
                options = [
                    (after, lump, np.exp(lump + values[there] - values[find(place, z, firm)]))
                    for to, lump in ((grow, -economy.cost), (leave, 0.5))
                    if (there := find(after := moved(place, firm, to), z, firm)) is not None
                ]
                total = 1 + sum(odds for *_, odds in options)
                events += [(find(after, z), odds / total) for after, _, odds in options]
                if firm == 0:
                    payoff[i] += np.log(total)
                    payoff[i] += sum(x / total * (lump - np.log(x)) for _, lump, x in options)
            for j, rate in events:
                if j is not None:
                    A[i, i] += rate
                    A[i, j] -= rate
        values, before = np.linalg.solve(A, payoff), values
        if np.abs(values - before).max() < 1e-11:
            return dict(zip(keys, values, strict=True))
    raise AssertionError("The twin did not converge.")
