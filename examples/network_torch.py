"""A PyTorch network solves Poisson's equation with values on three edges and a slope on the fourth.

The boundary conditions hold from the first step, so the loss is the equation's residual alone.
"""

import matplotlib.pyplot as plt
import numpy as np
import torch

import tensortoc as toc
import tensortoc.torch

x, y = toc.axes(x=(0, 1), y=(0, 1))
u = toc.unknown(x, y)
exact = np.exp(x * y) * np.sin(3 * x + 2 * y)
ce = toc.ConstrainedExpression(
    [(u - exact).at(x=0) == 0, (u - exact).at(x=1) == 0, (u - exact).at(y=0) == 0, (u - exact).d(y).at(y=1) == 0]
)

torch.manual_seed(0)
net = torch.nn.Sequential(
    torch.nn.Linear(2, 16), torch.nn.Tanh(), torch.nn.Linear(16, 16), torch.nn.Tanh(), torch.nn.Linear(16, 1)
)
model = tensortoc.torch.constrain(ce, net).double()


def gradient(values, points):
    return torch.autograd.grad(values.sum(), points, create_graph=True)[0]


def mesh(t):
    return np.stack(np.meshgrid(t, t, indexing="ij"), axis=-1)


inside = mesh((1 - np.cos(np.linspace(0, np.pi, 12))) / 2).reshape(-1, 2)
source = torch.tensor((exact.d(x, 2) + exact.d(y, 2))(inside))
points = torch.tensor(inside, requires_grad=True)
t = np.linspace(0, 1, 31)
grid = mesh(t)


def loss():
    optimiser.zero_grad()
    slopes = gradient(model(points), points)
    laplacian = sum(gradient(slopes[:, k], points)[:, k] for k in range(2))
    residual = (laplacian - source).square().mean()
    residual.backward(inputs=list(model.parameters()))
    return residual


def errors():
    """The error over the grid, and the largest violation of a boundary condition."""
    places = torch.tensor(grid, requires_grad=True)
    values = model(places)[..., 0]
    error = values.detach().numpy() - exact(grid)
    slope_error = gradient(values, places)[:, -1, 1].detach().numpy() - exact.d(y)(grid[:, -1])
    return error, np.abs([error[0], error[-1], error[:, 0], slope_error]).max()


optimiser = torch.optim.LBFGS(model.parameters(), max_iter=15, history_size=50, line_search_fn="strong_wolfe")
history = [errors()]
for _ in range(4):
    optimiser.step(loss)
    history.append(errors())
inner, boundary = [np.abs(error).max() for error, _ in history], [edge for _, edge in history]
print(f"largest error: {inner[0]:.1e} at first, {inner[-1]:.1e} at last; on the boundary, {max(boundary):.1e} at most")
assert max(boundary) < 1e-13 and inner[-1] < inner[0] / 30

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
toc.plot(toc.sampled(history[-1][0], (x, t), (y, t)), left, constraints=ce).set_title("error of the trained network")
right.semilogy(15 * np.arange(len(inner)), np.transpose([inner, boundary]), label=["inside", "boundary conditions"])
right.set(xlabel="L-BFGS iteration", ylabel="largest error")
right.legend()
figure.savefig("network_torch.png", dpi=130)
print("wrote network_torch.png")
