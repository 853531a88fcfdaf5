"""PyTorch networks that meet their constraints exactly."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from ._constraints.constrained import ConstrainedExpression
from ._errors import TensorTocWarning
from ._networks import lowering
from ._networks import network as _network

try:
    import torch
    from torch import Tensor
except ImportError as error:
    raise ImportError("tensortoc.torch needs PyTorch: pip install 'tensortoc[torch]'.") from error

__all__ = ["ConstrainedNetwork", "constrain"]


def _plain_vjp(network: _network.Network, rows: Tensor) -> tuple[Tensor, Callable[..., Any]]:
    """For what `torch.func` refuses, such as checkpoints and custom functions with no `setup_context`."""
    rows = rows if rows.requires_grad else rows.clone().requires_grad_()
    with torch.enable_grad():
        values = network(rows)
    return values, lambda weights: torch.autograd.grad(values, rows, weights, True, torch.is_grad_enabled())


class _Torch(_network.Framework):
    library, xp, special = "torch", torch, torch.special

    def detached(self, a: Tensor) -> Tensor:
        return a.detach()

    def derivative(self, network: _network.Network, directions: Tensor, rows: Tensor) -> Tensor:
        # Reverse mode, which every layer has. Rows are independent, so one pass serves a whole column.
        try:
            values, pull_back = torch.func.vjp(network, rows)[:2]
        except RuntimeError:  # a real fault shows again
            values, pull_back = _plain_vjp(network, rows)
        if values.shape[1] == 1:
            return (pull_back(torch.ones_like(values))[0] * directions).sum(1, keepdim=True)  # type: ignore[no-any-return]
        units = torch.eye(values.shape[1], dtype=values.dtype, device=values.device)
        return torch.stack([(pull_back(unit.expand_as(values))[0] * directions).sum(1) for unit in units], 1)

    def split(self, a: Tensor, lengths: Sequence[int]) -> Sequence[Tensor]:
        return torch.split(a, list(lengths))

    def span(self, knots: Tensor, x: Tensor) -> Tensor:
        return torch.searchsorted(knots, torch.stack([x])[0], right=True)  # the copy is contiguous, also under vmap

    def widened(self, a: Tensor, like: Tensor) -> Tensor:
        if not isinstance(a, Tensor):
            raise TypeError(f"The network must give a tensor, not {type(a).__name__}.")
        return a.to(torch.promote_types(a.dtype, like.dtype))

    def matmul(self, a: Tensor, b: Tensor) -> Tensor:
        if a.device.type == "meta" or not torch.is_autocast_enabled(a.device.type):
            return a @ b
        with torch.autocast(a.device.type, enabled=False):  # mixed precision is for the network, not for the data
            return a @ b

    def cbrt(self, a: Tensor) -> Tensor:
        return torch.sign(a) * torch.abs(a) ** (1 / 3)

    def floor_divide(self, a: Tensor, b: Tensor) -> Tensor:
        return torch.floor_divide(a.detach(), b.detach())


class ConstrainedNetwork(torch.nn.Module):
    """What `constrain` returns. Its parameters and state are those of `net`, the network inside it.

    >>> import torch, tensortoc.torch
    >>> (x,) = toc.axes(x=(0, 1))
    >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
    >>> list(tensortoc.torch.constrain(ce, torch.nn.Linear(1, 1)).state_dict())
    ['net.weight', 'net.bias']
    """

    def __init__(self, ce: ConstrainedExpression, net: Callable[..., Tensor], *, quadrature: int = 32) -> None:
        super().__init__()
        self._plan = lowering.lower(ce, quadrature)
        if not callable(net):
            raise TypeError(f"The network must be a module or a function of the points, not {type(net).__name__}.")
        self.net = net
        # Not buffers: those would lose digits for good in `.float()`, and would change the state dict.
        self._constants: dict[tuple[torch.dtype, torch.device], dict[int, Tensor]] = {}
        for name in {type(layer).__name__ for layer in self.modules() if layer.training}:
            if "Dropout" in name or "BatchNorm" in name:
                warnings.warn(
                    f"{name} makes the network's value depend on more than the point, so the constraints hold only in "
                    "eval mode.",
                    TensorTocWarning,
                    stacklevel=3,
                )

    def _constants_like(self, points: Tensor) -> dict[int, Tensor]:
        key = points.dtype, points.device
        if key in self._constants:
            return self._constants[key]
        with torch.inference_mode(False):  # they must also serve a later training step
            constants = {
                step: torch.tensor(array, dtype=torch.bool if array.dtype == bool else key[0], device=key[1])
                for step, array in self._plan.constants.items()
            }
        if not torch.compiler.is_compiling():
            self._constants[key] = constants
        return constants

    def forward(self, points: Tensor) -> Tensor:
        """The `(N, unknowns)` values at `(N, n)` points. Any other shape may stand for N. Calling the module runs it.

        >>> import torch, tensortoc.torch
        >>> (x,) = toc.axes(x=(0, 1))
        >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
        >>> tensortoc.torch.constrain(ce, torch.square)(torch.tensor([[0.0], [1.0]])).tolist()
        [[3.0], [4.0]]
        """
        if not isinstance(points, Tensor) or not points.is_floating_point():
            found = points.dtype if isinstance(points, Tensor) else type(points).__name__
            raise TypeError(f"The points must be a floating-point tensor, not {found}.")
        values: Tensor = _network.run(self._plan, _Torch(), self._constants_like(points), self.net, points)
        return values

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_constants": {}}  # type: ignore[no-untyped-call]


def constrain(ce: ConstrainedExpression, net: Callable[..., Tensor], *, quadrature: int = 32) -> ConstrainedNetwork:
    """A module that meets the constraints of `ce` whatever the weights of `net`, which is its free function.

    Args:
        ce: the constraints.
        net: takes `(N, n)` points and gives one column for each unknown. Each row must depend on its own point alone.
        quadrature: the number of Gauss nodes for each integral of the network.

    >>> import torch, tensortoc.torch
    >>> (x,) = toc.axes(x=(0, 1))
    >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
    >>> model = tensortoc.torch.constrain(ce, torch.nn.Linear(1, 1))
    >>> round(model(torch.zeros(1, 1)).item(), 5)
    3.0
    """
    return ConstrainedNetwork(ce, net, quadrature=quadrature)
