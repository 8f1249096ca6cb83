"""The PyTensor operations behind a network's variables.

`pm.CustomDist` registers its logp on a class made on the spot, which does not survive pickling.
"""

import inspect
from typing import Any, Protocol

import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import _change_dist_size
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import collect_default_updates
from pytensor.compile.ops import TypeCastingOp, ViewOp
from pytensor.gradient import grad_undefined
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

OPTIMISING_MODULES = ("pymc.tuning", "pymc.variational")


class Law(Protocol):
    """A prior on independent entries."""

    @property
    def name(self) -> str: ...

    def draw(self, size: Any, *parameters: Any) -> TensorVariable: ...

    def logp(self, value: Any, *parameters: Any) -> TensorVariable: ...

    def start(self, *parameters: Any) -> Any: ...


class NetworkRV(SymbolicRandomVariable):
    """A network's random variable, whose inputs are its size, parameters and generators."""

    default_output = 0
    law: Law
    parameters: slice
    claim: tuple[str, str, str]  # the network, the role and the sampler
    rows: Any = None  # each latent table; as `pm.Data` it would end up in the result


def network_variable(law: Law, claim: tuple[str, str, str], size: Any, *parameters: Any) -> Any:
    given = [normalize_size_param(size), *parameters]
    # No static length, so that `sample` may leave a short placeholder for a long variable.
    terms = [pt.tensor(dtype=v.dtype, shape=[None] * v.ndim) for v in parameters]
    inputs = [given[0].type(), *terms]
    draw = law.draw(*inputs)
    updates = collect_default_updates(inputs=inputs, outputs=(draw,))
    generators = ["[rng]"] * len(updates)
    sides = ["[size]", *["()"] * len(parameters), *generators], ["()", *generators]
    outputs, signature = [draw, *updates.values()], "->".join(map(",".join, sides))
    op = NetworkRV(inputs=[*inputs, *updates], outputs=outputs, extended_signature=signature)
    op.law, op.claim, op.parameters = law, claim, slice(1, len(given))
    op.name, op._print_name = law.name, (law.name, f"\\operatorname{{{law.name}}}")
    return op(*given, *updates)


@_logprob.register(NetworkRV)
def _logp(op: NetworkRV, values: Any, *inputs: Any, **_: Any) -> TensorVariable:
    return op.law.logp(values[0], *inputs[op.parameters])


@_support_point.register(NetworkRV)
def _start(op: NetworkRV, variable: Any, *inputs: Any) -> TensorVariable:
    return pt.zeros_like(variable) + op.law.start(*inputs[op.parameters])


@_change_dist_size.register(NetworkRV)
def _resize(op: NetworkRV, variable: Any, new_size: Any, expand: bool) -> TensorVariable:
    size = (*new_size, *variable.shape) if expand else new_size
    return network_variable(op.law, op.claim, size, *variable.owner.inputs[op.parameters])


class Spike(TypeCastingOp):
    """The identity, on entries whose prior has an atom or a pole at zero."""

    # A `ViewOp` itself would be rewritten away before the gradient is taken.
    make_node, infer_shape = ViewOp.make_node, ViewOp.infer_shape
    __props__ = ("atom",)
    _MESSAGE = (
        "find_MAP, pm.fit and gradient samplers cannot work on a Concord network: its prior has a "
        "spike at zero. Use pm.sample or pmc.sample; concord_logp takes smooth priors of your own."
    )

    def __init__(self, atom: bool) -> None:
        self.atom = atom

    def _gradient(self, inputs: Any, outputs: Any, gradients: Any) -> list:
        # find_MAP answers a missing gradient with a search that ends anywhere, and pm.sample asks
        # for the gradient in the same way. Only the caller tells them apart, and no hook does.
        frame = inspect.currentframe()
        while frame := frame and frame.f_back:
            if frame.f_globals.get("__name__", "").startswith(OPTIMISING_MODULES):
                raise ValueError(self._MESSAGE)
        return [grad_undefined(self, 0, inputs[0], self._MESSAGE)] if self.atom else gradients


# PyTensor 3 renamed the method.
setattr(Spike, "pullback" if hasattr(ViewOp, "pullback") else "L_op", Spike._gradient)
