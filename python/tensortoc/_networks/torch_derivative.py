"""The derivative of a PyTorch network along its input, under each of PyTorch's modes and tracers."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor
from torch._compile import _disable_dynamo  # torch.compiler.disable, without its slow import of the compiler
from torch.fx.experimental import proxy_tensor
from torch.utils.checkpoint import CheckpointFunction

from tensortoc._errors import TensorTocError

from .network import Network

_threads_without_checkpoints: list[int] = []
_switching = threading.Lock()


def _checkpoint(function: Callable[..., Any], keeps_seed: bool, *arguments: Any) -> Any:
    if threading.get_ident() in _threads_without_checkpoints:
        return function(*arguments)
    return super(CheckpointFunction, CheckpointFunction).apply(function, keeps_seed, *arguments)  # type: ignore[no-untyped-call]


@contextlib.contextmanager
def _without_reentrant_checkpoints() -> Iterator[None]:
    """They have no derivative along their input, and PyTorch has no switch for them. They only save memory."""
    with _switching:
        _threads_without_checkpoints.append(threading.get_ident())
        CheckpointFunction.apply = staticmethod(_checkpoint)  # type: ignore[method-assign]
    try:
        yield
    finally:
        with _switching:
            _threads_without_checkpoints.remove(threading.get_ident())
            if not _threads_without_checkpoints:
                del CheckpointFunction.apply


@_disable_dynamo
def _plain_vjp(network: Network, rows: Tensor) -> tuple[Tensor, Callable[..., Any]]:
    """For what `torch.func` refuses, such as checkpoints and custom functions with no `setup_context`."""
    rows = rows if rows.requires_grad else rows.clone().requires_grad_()
    with torch.enable_grad(), _without_reentrant_checkpoints():
        values = network(rows.clone())  # which it may overwrite
    return values, lambda weights: torch.autograd.grad(values, rows, weights, True, torch.is_grad_enabled())


def _reverse_mode(network: Network, directions: Tensor, rows: Tensor) -> Tensor:
    """Every layer has reverse mode. Rows are independent, so one pass serves a whole column."""
    try:
        values, pull_back = torch.func.vjp(network, rows)[:2]
    except RuntimeError:  # a real fault shows again
        values, pull_back = _plain_vjp(network, rows)
    if values.shape[1] == 1:
        return (pull_back(torch.ones_like(values))[0] * directions).sum(1, keepdim=True)  # type: ignore[no-any-return]
    units = torch.eye(values.shape[1], dtype=values.dtype, device=values.device)
    return torch.stack([(pull_back(unit.expand_as(values))[0] * directions).sum(1) for unit in units], 1)


def _spelled_out(network: Network, directions: Tensor, rows: Tensor) -> Tensor:
    """`torch.export` cannot record differentiation, so that is first traced to plain operations, out of its sight."""
    with proxy_tensor.disable_proxy_modes_tracing(), torch._C.DisableTorchFunction():
        operations = proxy_tensor.make_fx(lambda a, b: _reverse_mode(network, a, b))(directions, rows)
    return operations(directions, rows)  # type: ignore[no-any-return]


def _compiled_custom_functions() -> int:
    """How many calls of an `autograd.Function` the graph holds that `torch.compile` is now recording."""
    from torch._dynamo.symbolic_convert import InstructionTranslator

    nodes = InstructionTranslator.current_tx().output.graph.nodes
    return sum(node.target is torch.ops.higher_order.autograd_function_apply for node in nodes)


# What torch.compiler.assume_constant_result does, without its slow import of the compiler.
_compiled_custom_functions._dynamo_marked_constant = True  # type: ignore[attr-defined]


@_disable_dynamo
def _derivative_of_a_custom_function(network: Network, directions: Tensor, rows: Tensor) -> Tensor:
    """Outside the compiler, which silently takes the derivative of such a function's `backward` for zero."""
    return derivative(network, directions, rows)


def derivative(network: Network, directions: Tensor, rows: Tensor) -> Tensor:
    """The derivative of each row of the network's result, along that row of `directions`."""
    if torch.jit.is_tracing():  # type: ignore[attr-defined,no-untyped-call]
        raise TensorTocError("torch.jit.trace cannot record a derivative constraint. Use torch.export.export.")
    compiled, differentiable = torch.compiler.is_dynamo_compiling(), torch.is_grad_enabled()
    # The test of the mode tells the outermost derivative from those inside it.
    exported = not compiled and torch.compiler.is_compiling() and torch._C._is_torch_function_mode_enabled()
    method = _spelled_out if exported else _reverse_mode
    if not compiled and not torch.is_inference_mode_enabled():
        return method(network, directions, rows)
    earlier = _compiled_custom_functions() if compiled else 0
    # In inference mode a derivative fails, or is silently zero. Compiled code cannot ask whether that mode is on.
    with torch.inference_mode(False), torch.set_grad_enabled(differentiable):
        values = method(network, directions.clone(), rows.clone())
    if compiled and differentiable and _compiled_custom_functions() > earlier:
        return _derivative_of_a_custom_function(network, directions, rows)
    return values
