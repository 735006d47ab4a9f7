"""The paper's algorithms and theorems in plain NumPy, written out as it states them.

Each takes A, the two proxes, the start and the rows drawn, and yields after every iteration
(x_k, y_k, the theorem's output). Nothing here uses the product.
"""

import numpy as np

GAMMA = 0.99


def algorithm_1(A, prox_g, prox_h, x, y, i, tau, sigma, p, theta=1.0):
    x_bar = prox_g(x - tau * (A.T @ y), tau)
    y_new = y.copy()
    y_new[i] = prox_h(y + sigma * (A @ x_bar), sigma)[i]
    return x_bar - tau * theta * (A.T @ ((y_new - y) / p)), y_new, x_bar


def algorithm_2(A, prox_g, prox_h, x, y, i, tau, sigma, theta):
    x_bar = prox_g(x - tau * (A.T @ y), tau)
    y_bar = prox_h(y + sigma * (A @ x_bar), sigma)
    y_new = y.copy()
    y_new[i] = y_bar[i]
    x_new = np.where(A[i] != 0, x_bar - tau * theta * A[i] * (y_new[i] - y[i]), x)
    return x_new, y_new, (x_bar, y_bar)


def letters(A):
    norms = np.linalg.norm(A, axis=1)
    return len(A), norms, norms.max(), (A != 0).mean(axis=0)


def dense(A, prox_g, prox_h, x, y, rows, **_):
    """The theorem has no dual output. This one averages an unbiased estimate of each y_bar."""
    norms, bars = letters(A)[1], []
    tau, sigma, p = 1 / norms.sum(), GAMMA / norms, norms / norms.sum()
    for i in rows:
        before = y
        x, y, x_bar = algorithm_1(A, prox_g, prox_h, x, y, i, tau, sigma, p)
        bars.append((x_bar, before + (y - before) / p))
        x_K, y_K = (np.mean(part, axis=0) for part in zip(*bars, strict=True))
        yield x, y, (x_K, prox_h(y_K, 0))


def dense_gap(A, prox_g, prox_h, x, y, rows, **_):
    n, norms, longest, _ = letters(A)
    tau, sigma = 1 / (n * longest), GAMMA / norms
    ys, weights = [y], [1.0, 1 / (n - 1)]
    x = prox_g(x - tau * (A.T @ y), tau)
    y = prox_h(y + sigma.min() / n * (A @ x), sigma.min() / n)
    bars, ys = [x], [*ys, y]
    yield x, y, (x, y)
    for K, i in enumerate(rows[1:], start=2):
        weight = weights[K - 1]
        x, y, x_bar = algorithm_1(A, prox_g, prox_h, x, y, i, tau * weight, sigma * weight, 1 / n)
        bars.append(x_bar)
        ys.append(y)
        earlier = sum(
            (n * weights[k] - (n - 1) * weights[k + 1]) * ys[k + 1] for k in range(1, K - 1)
        )
        y_K = (n * weight * y + earlier) / sum(weights)
        yield x, y, (np.average(bars, axis=0, weights=weights), y_K)
        weights.append(min(1, n / (n - 1) * weight))


def sparse(A, prox_g, prox_h, x, y, rows, **_):
    """In place of the output, (x_bar_k, y_bar_k), from which the output is drawn."""
    n, norms, longest, pi = letters(A)
    for i in rows:
        x, y, bars = algorithm_2(
            A, prox_g, prox_h, x, y, i, 1 / (pi * n * longest), 1 / norms, n * pi
        )
        yield x, y, bars


def strongly_convex_concave(A, prox_g, prox_h, x, y, rows, mu_g, mu_h):
    n, norms, longest, pi = letters(A)
    tau = np.sqrt(mu_h) / (np.sqrt(mu_g) * longest * pi * n)
    sigma = np.sqrt(mu_g) / (np.sqrt(mu_h) * norms)
    for i in rows:
        x, y, _ = algorithm_2(A, prox_g, prox_h, x, y, i, tau, sigma, pi * n / (1 + mu_g * tau))
        yield x, y, (x, y)


def strongly_convex(A, prox_g, prox_h, x, y, rows, mu_g, **_):
    n, _, longest, pi = letters(A)
    tilde_tau, sigma = min(1 / n, mu_g / (n * longest)), 1 / longest
    for i in rows:
        tau = tilde_tau / (mu_g * pi - mu_g * (1 - pi) * tilde_tau)
        x, y, _ = algorithm_2(A, prox_g, prox_h, x, y, i, tau, sigma, pi * n / (1 + mu_g * tau))
        tilde_tau, sigma = tilde_tau / np.sqrt(1 + tilde_tau), sigma * np.sqrt(1 + tilde_tau)
        yield x, y, (x, y)


def strongly_concave(A, prox_g, prox_h, x, y, rows, mu_h, **_):
    n, _, longest, pi = letters(A)
    tilde_tau, tilde_sigma = mu_h / (n * longest**2), 1 / (2 * n - 1)
    for i in rows:
        sigma = n * tilde_sigma / (mu_h - (n - 1) * mu_h * tilde_sigma)
        x, y, _ = algorithm_2(A, prox_g, prox_h, x, y, i, tilde_tau / pi, sigma, pi * n)
        growth = np.sqrt(1 + tilde_sigma)
        tilde_tau, tilde_sigma = tilde_tau * growth, tilde_sigma / growth
        yield x, y, (x, y)


def spdhg(A, prox_g, prox_h, x, y, rows, **_):
    """As Chambolle, Ehrhardt, Richtarik and Schoenlieb write it: y is extrapolated, not x."""
    n, norms, longest, _ = letters(A)
    tau, sigma, y_bar = GAMMA / (n * longest), GAMMA / norms, y
    for i in rows:
        x = prox_g(x - tau * (A.T @ y_bar), tau)
        y_new = y.copy()
        y_new[i] = prox_h(y + sigma * (A @ x), sigma)[i]
        y, y_bar = y_new, y_new + n * (y_new - y)
        yield None, y, (prox_g(x - tau * (A.T @ y_bar), tau), y)


def pdhg(A, prox_g, prox_h, x, y, rows, theta=1, **_):
    tau = sigma = GAMMA / np.linalg.norm(A, 2)
    before = y
    for _ in rows:
        x = prox_g(x - tau * (A.T @ (y + theta * (y - before))), tau)
        y, before = prox_h(y + sigma * (A @ x), sigma), y
        yield x, y, (x, y)


def gda(*arguments, **_):
    return pdhg(*arguments, theta=0)
