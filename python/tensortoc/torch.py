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

    from ._networks import torch_derivative
except ImportError as error:
    raise ImportError("tensortoc.torch needs PyTorch: pip install 'tensortoc[torch]'.") from error

__all__ = ["ConstrainedNetwork", "constrain"]


class _Torch(_network.Framework):
    library, xp, special = "torch", torch, torch.special

    def detached(self, a: Tensor) -> Tensor:
        return a.detach()

    def derivative(self, network: _network.Network, directions: Tensor, rows: Tensor) -> Tensor:
        return torch_derivative.derivative(network, directions, rows)

    def split(self, a: Tensor, lengths: Sequence[int]) -> Sequence[Tensor]:
        return torch.split(a, list(lengths))

    def span(self, knots: Tensor, x: Tensor) -> Tensor:
        return torch.searchsorted(knots, torch.stack([x])[0], right=True)  # the copy is contiguous, also under vmap

    def widened(self, a: Tensor, like: Tensor) -> Tensor:
        if not isinstance(a, Tensor):
            raise TypeError(f"The network must give a tensor, not {type(a).__name__}.")
        return a.to(torch.promote_types(a.dtype, like.dtype))

    def matmul(self, a: Tensor, b: Tensor) -> Tensor:
        # Neither autocast nor TF32, which are meant for the network, lowers the precision of float64.
        if a.device.type != "mps":
            return (a.double() @ b.double()).to(torch.promote_types(a.dtype, b.dtype))
        return (a[..., None] * b).sum(-2)  # Apple's GPUs have no float64

    def cbrt(self, a: Tensor) -> Tensor:
        return torch.sign(a) * torch.abs(a) ** (1 / 3)

    def floor_divide(self, a: Tensor, b: Tensor) -> Tensor:
        return torch.floor_divide(a.detach(), b.detach())


def _is_recorded() -> bool:
    return torch.compiler.is_compiling() or torch.jit.is_tracing()  # type: ignore[attr-defined,no-untyped-call]


class ConstrainedNetwork(torch.nn.Module):
    """What `constrain` returns. Its parameters and state are those of `net`, the network inside it.

    >>> import torch, tensortoc.torch
    >>> (x,) = toc.axes(x=(0, 1))
    >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
    >>> list(tensortoc.torch.constrain(ce, torch.nn.Linear(1, 1)).state_dict())
    ['net.weight', 'net.bias']
    """

    def __init__(
        self, ce: ConstrainedExpression, net: Callable[..., Tensor], *, quadrature: int = 32, outputs: Any = None
    ) -> None:
        super().__init__()
        plan = lowering.lower(ce, quadrature, outputs)
        # Apart, since in inference mode torch.compile fails on NumPy arrays that cross a break in its graph.
        self._plan, self._arrays = plan._replace(constants={}), plan.constants
        if not callable(net):
            raise TypeError(f"The network must be a module or a function of the points, not {type(net).__name__}.")
        self.net = net
        self._make_constants()
        for name in {type(layer).__name__ for layer in self.modules() if layer.training}:
            if "Dropout" in name or "BatchNorm" in name:
                warnings.warn(
                    f"{name} makes the network's value depend on more than the point, so the constraints hold only in "
                    "eval mode.",
                    TensorTocWarning,
                    stacklevel=3,
                )

    def _make_constants(self) -> None:
        # Not buffers: those would lose digits for good in `.float()`, and would change the state dict.
        with torch.inference_mode(False):  # they must also serve a later training step
            self._exact = {step: torch.from_numpy(array.copy()) for step, array in self._arrays.items()}
        self._constants: dict[tuple[torch.dtype, torch.device], dict[int, Tensor]] = {}

    def _constants_like(self, points: Tensor) -> dict[int, Tensor]:
        dtype, device = key = points.dtype, points.device
        if not torch.jit.is_tracing() and key in self._constants:  # type: ignore[attr-defined,no-untyped-call]
            return self._constants[key]

        def converted() -> dict[int, Tensor]:
            return {k: own.to(device, dtype if own.is_floating_point() else None) for k, own in self._exact.items()}

        if _is_recorded():
            return converted()
        with torch.inference_mode(False), torch._C._DisableFuncTorch():  # a transform's tensors end with it
            constants = converted()
        if all(type(own) is Tensor for own in constants.values()):  # and so do a tracer's stand-ins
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
        network = self._tracked if points.requires_grad and not _is_recorded() else self.net
        values: Tensor = _network.run(self._plan, _Torch(), self._constants_like(points), network, points)
        return values

    def _tracked(self, rows: Tensor) -> Tensor:
        """Corners require a gradient as the points do, or a reentrant checkpoint would give its weights none."""
        if not rows.requires_grad and torch.is_grad_enabled() and not torch._C._are_functorch_transforms_active():
            rows = rows.detach().requires_grad_().clone()  # which the network may overwrite
        return self.net(rows)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_exact": {}, "_constants": {}}  # type: ignore[no-untyped-call]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)  # type: ignore[no-untyped-call]
        self._make_constants()


def constrain(
    ce: ConstrainedExpression, net: Callable[..., Tensor], *, quadrature: int = 32, outputs: Any = None
) -> ConstrainedNetwork:
    """A module that meets the constraints of `ce` whatever the weights of `net`, which is its free function.

    Args:
        ce: the constraints.
        net: takes `(N, n)` points and gives one column for each unknown, or two for a complex one. Each row must
            depend on its own point alone.
        quadrature: the number of Gauss nodes for each integral of the network.
        outputs: expressions of the unknowns, to give as the columns in their place. An equation gives its residual.

    >>> import torch, tensortoc.torch
    >>> (x,) = toc.axes(x=(0, 1))
    >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
    >>> model = tensortoc.torch.constrain(ce, torch.nn.Linear(1, 1))
    >>> round(model(torch.zeros(1, 1)).item(), 5)
    3.0
    """
    return ConstrainedNetwork(ce, net, quadrature=quadrature, outputs=outputs)
