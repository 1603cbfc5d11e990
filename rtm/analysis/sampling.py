"""How much the moments of one simulated path would differ on another.

To first order, each moment's error is the mean of a series, its influence function. That series is
persistent, so the variance of its mean comes from an autoregression (Berk 1974).
"""

import numpy as np

MOST_LAGS = 20


def error_of_mean(series: np.ndarray) -> float:
    """Return the standard error of the mean of a stationary series."""
    x, n = series - series.mean(), len(series)
    if not np.isfinite(x).all() or n < 4:
        return np.nan
    most = min(MOST_LAGS, n // 20)
    lags = np.lib.stride_tricks.sliding_window_view(x, most + 1)[:, ::-1]
    best, variance = np.inf, 0.0
    for order in range(most + 1):
        weights = np.linalg.lstsq(lags[:, 1 : order + 1], lags[:, 0])[0]
        noise = np.mean((lags[:, 0] - lags[:, 1 : order + 1] @ weights) ** 2)
        if noise and (akaike := n * np.log(noise) + 2 * order) < best:
            best, variance = akaike, noise / max(1 - weights.sum(), 1e-12) ** 2 / n
    return float(min(np.sqrt(variance), x.std()))  # No mean varies more than what it averages.


def error_of_sd(series: np.ndarray) -> float:
    """Return the standard error of the standard deviation."""
    spread = series.std()
    return error_of_mean((series - series.mean()) ** 2 / (2 * spread)) if spread else 0.0


def errors_of_cycle(x: np.ndarray, output: np.ndarray) -> dict[str, float]:
    """Return those of `business_cycle`'s moments, for two series with means of zero."""
    u, v = x / x.std(), output / output.std()
    skewness, kurtosis = np.mean(u**3), np.mean(u**4)

    def correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a * b - np.mean(a * b) * (a**2 + b**2) / 2

    influences = {
        "relative_sd": x.std() / output.std() * (u**2 - v**2) / 2,
        "skewness": u**3 - 3 * u - 1.5 * skewness * u**2,
        "kurtosis": u**4 - 4 * skewness * u - 2 * kurtosis * u**2,
        "autocorrelation": correlation(u[1:], u[:-1]),
        "correlation": correlation(u, v),
    }
    return {"sd": error_of_sd(x)} | {name: error_of_mean(y) for name, y in influences.items()}
