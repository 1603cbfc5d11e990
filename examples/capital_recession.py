"""How a recession plays out when it also destroys jobs, for a poor and for a rich economy."""

import pandas as pd

import granular

RECESSION, BOOM = 0, 1
economy = granular.CapitalEconomy(job_loss_rate=[0.6, 0.24], job_finding_rate=[4.5, 6.0])
solution = granular.solve(economy)

# Groups by capital level: first the unemployed, then the employed.
starts = {"poor": [[0, 0, 0, 0], [4, 2, 1, 0]], "rich": [[0, 0, 0, 0], [0, 1, 2, 4]]}
responses = {
    name: granular.impulse_response(
        solution,
        times=[0, 0.5, 1, 2, 5, 10],
        from_state=BOOM,
        to_state=RECESSION,
        histogram=histogram,
        variables=["capital", "consumption", "unemployed"],
    )
    for name, histogram in starts.items()
}
print(pd.concat(responses, axis=1).round(4))
print(granular.autocorrelation(solution, lags=[0.25, 1, 4]).round(3))
