"""A small network forecasts returns, and is trained on the portfolios that its forecasts lead to.

Most of the variance of the returns is a move of the whole market, which no choice among the assets
can use. Least squares spends the network on that move. Training through the layer does not.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import torch

from purecd_model.torch import CvxpyLayer

ASSETS, SIGNALS, AVERSION, STEPS = 10, 6, 2.0, 200
rng = np.random.default_rng(0)
exposures = rng.normal(size=(SIGNALS, ASSETS)) / np.sqrt(SIGNALS)


def days(count):
    """Each day's signals, and its returns in percent."""
    signals = rng.normal(size=(count, SIGNALS))
    market = 3 * np.sin(2 * signals).sum(axis=1, keepdims=True)
    returns = market + np.tanh(signals @ exposures) + 0.5 * rng.normal(size=(count, ASSETS))
    return torch.tensor(signals).float(), torch.tensor(returns).float()


w, forecast = cp.Variable(ASSETS), cp.Parameter(ASSETS)
gain = forecast @ w - AVERSION * cp.sum_squares(w)
problem = cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, w >= 0, w <= 0.4])
choose = CvxpyLayer(problem, parameters=[forecast], variables=[w])


def utility(forecasts, returns):
    (weights,) = choose(forecasts)
    return ((weights * returns).sum(dim=1) - AVERSION * weights.square().sum(dim=1)).mean()


def train(loss):
    """The network, and its regret on the test days at every tenth step."""
    torch.manual_seed(0)
    nn = torch.nn
    network = nn.Sequential(nn.Linear(SIGNALS, 8), nn.Tanh(), nn.Linear(8, ASSETS))
    optimizer, regrets = torch.optim.Adam(network.parameters(), lr=0.02), []
    for step in range(STEPS + 1):
        if step % 10 == 0:
            with torch.no_grad():
                regrets.append(float(hindsight - utility(network(test_signals), test_returns)))
        signals, returns = days(64)
        optimizer.zero_grad()
        loss(network(signals), returns).backward()
        optimizer.step()
    return network, regrets


test_signals, test_returns = days(500)
hindsight = utility(test_returns, test_returns)
losses = {
    "least squares, then the portfolio": torch.nn.functional.mse_loss,
    "through the portfolio layer": lambda forecasts, returns: -utility(forecasts, returns),
}
trained = {name: train(loss) for name, loss in losses.items()}
for name, (_, regrets) in trained.items():
    print(f"{name}: the regret falls from {regrets[0]:.3f} to {regrets[-1]:.3f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for name, (_, regrets) in trained.items():
    left.plot(range(0, STEPS + 1, 10), regrets, label=name)
left.set(title="Regret on new days", xlabel="training step", ylabel="percent a day", ylim=0)
left.legend()
with torch.no_grad():
    (weights,) = choose(trained["through the portfolio layer"][0](test_signals[:30]))
picture = right.imshow(weights.T.numpy(), cmap="Oranges", aspect="auto")
right.set(title="The layer's portfolios", xlabel="day", ylabel="asset")
figure.colorbar(picture, label="weight")
figure.savefig("portfolio_layer.png")
plt.show()
