"""SciPy's matrix product inside a kernel. numba's own `np.dot` needs reference counts."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

_ROUTINES = {types.float32: "sgemm", types.float64: "dgemm"}
for _routine in _ROUTINES.values():
    # Called by name, since a cached kernel must hold no address.
    _address = get_cython_function_address("scipy.linalg.cython_blas", _routine)
    binding.add_symbol(f"pymc_concord_{_routine}", _address)


@intrinsic
def multiply(_: Any, left: Any, right: Any, out: Any) -> Any:
    """Write left @ right.T into the top left corner of `out`. All three are C-ordered."""
    if any(kind.layout != "C" or kind.dtype != out.dtype for kind in (left, right, out)):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        a, b, c = (
            context.make_array(kind)(context, builder, array)
            for kind, array in zip(signature.args, args, strict=True)
        )
        (rows, depth), (columns, _), (_, stride) = (
            cgutils.unpack_tuple(builder, array.shape) for array in (a, b, c)
        )
        letter, real = ir.IntType(8), context.get_value_type(out.dtype)
        # Fortran sees each matrix transposed. Sizes are 64-bit, and little-endian they also serve
        # a BLAS that reads 32.
        values = (
            letter(ord("T")), letter(ord("N")), columns, rows, depth, real(1), b.data, depth,
            a.data, depth, real(0), c.data, stride,
        )  # fmt: skip
        places = [
            value if value.type.is_pointer else cgutils.alloca_once_value(builder, value)
            for value in values
        ]
        kind = ir.FunctionType(ir.VoidType(), [place.type for place in places])
        name = f"pymc_concord_{_ROUTINES[out.dtype]}"
        builder.call(cgutils.get_or_insert_function(builder.module, kind, name), places)

    return types.void(left, right, out), emit
