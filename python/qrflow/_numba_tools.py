"""What native callbacks need beyond numba's public functions: raw addresses, the stack, and results off the heap."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, compiler, compiler_machinery, ir, ir_utils, untyped_passes
from numba.core.errors import NumbaError
from numba.extending import intrinsic

# Beyond this size, the heap costs little beside the work of a step.
_LONGEST = 8


@intrinsic
def at_address(typing: Any, address: Any) -> Any:
    """An integer as a pointer."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(address), emit


@intrinsic
def call_address(typing: Any, address: Any, arguments: Any) -> Any:
    """Calls the C function at `address`, which returns an int, with a tuple of `arguments`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = cgutils.unpack_tuple(builder, values[1])
        function = llvm.FunctionType(context.get_value_type(types.intc), [item.type for item in items])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), items)

    return types.intc(address, arguments), emit


@intrinsic(prefer_literal=True)
def on_stack(typing: Any, count: Any) -> Any:
    """Room for a constant `count` of doubles, until the calling function returns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, llvm.DoubleType(), size=count.literal_value)
        return builder.bitcast(room, cgutils.voidptr_t)

    return types.voidptr(count), emit


def without_allocation(function: Any, argument_types: tuple[Any, ...]) -> tuple[Any, Any]:
    """A function that computes the same, and its return type.

    The heap costs several times as much as a small field. So `return np.array([a, b])` is compiled as `return a, b`,
    in a copy of the function. Likewise a result from `np.empty(3)` is filled on the stack, and returned as a tuple.
    A function with declared signatures, or whose returns then differ in type, is used as it is.
    """
    if function._can_compile:
        options = function.targetoptions | {"forceinline": True, "no_cpython_wrapper": True}
        copy = numba.jit(pipeline_class=_Pipeline, locals=function.locals, **options)(function.py_func)
        try:
            return copy, _signature(copy, argument_types).return_type
        except NumbaError:
            pass
    return function, _signature(function, argument_types).return_type


def compiled_form(function: Any, argument_types: tuple[Any, ...]) -> Any:
    """What stands for the machine code of `function` with these types, until it is recompiled."""
    return function.overloads[_signature(function, argument_types).args].entry_point


def _signature(function: Any, argument_types: tuple[Any, ...]) -> Any:
    signature = function.typingctx.resolve_function_type(numba.typeof(function), argument_types, {})
    if signature is None:
        raise TypeError(f"no signature of {function.__name__} takes {argument_types}")
    return signature


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _ReturnTuples(compiler_machinery.FunctionPass):
    _name = "qrflow_return_tuples"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function_ir, allocations = state.func_ir, {}
        for block in function_ir.blocks.values():
            assigned = {line.target.name: line for line in block.find_insts(ir.Assign) if line.target.is_temp}
            cast = isinstance(block.terminator, ir.Return) and _made_by(assigned, block.terminator.value, "cast")
            if not cast:
                continue
            # The values of `return np.array([...])` are temporaries, which nothing else uses.
            call = _made_by(assigned, cast.value.value, "call")
            if call and _numpy_name(function_ir, call.value) == "array" and _make_tuple(assigned, call.value.args[0]):
                call.value = call.value.args[0]
            made = ir_utils.guard(ir_utils.get_definition, function_ir, cast.value.value)
            if shape := _small_shape(function_ir, made):
                allocations[id(made)] = made, shape
                cast.value = ir.Expr.call(_global(block, _as_tuple(shape)), [cast.value.value], (), cast.loc)
        for made, shape in allocations.values():
            made.func = _global(function_ir.blocks[min(function_ir.blocks)], _zeros_on_stack(shape))
        function_ir._definitions = ir_utils.build_definitions(function_ir.blocks)
        state.typingctx.refresh()
        return True


def _made_by(assigned: dict[str, Any], variable: Any, *operations: str) -> Any:
    """The assignment of a temporary `variable`, if it is by one of the `operations`."""
    line = assigned.get(variable.name)
    return line if line and isinstance(line.value, ir.Expr) and line.value.op in operations else None


def _numpy_name(function_ir: Any, call: Any) -> str | None:
    """The name of the function, if this is a call of NumPy with a single argument."""
    if not (isinstance(call, ir.Expr) and call.op == "call") or len(call.args) != 1 or call.kws or call.vararg:
        return None
    name, module = ir_utils.guard(ir_utils.find_callname, function_ir, call) or (None, None)
    return name if isinstance(module, str) and module == np.__name__ else None


def _small_shape(function_ir: Any, made: Any) -> tuple[int, ...]:
    """The constant shape of a small `np.empty` or `np.zeros` that runs just once, in the first block; otherwise ()."""
    first = function_ir.blocks[min(function_ir.blocks)]
    if _numpy_name(function_ir, made) not in ("empty", "zeros") or all(made is not e for e in first.find_exprs()):
        return ()
    sequence = ir_utils.guard(ir_utils.find_build_sequence, function_ir, made.args[0])
    shape = tuple(ir_utils.guard(ir_utils.find_const, function_ir, item) for item in (sequence or [made.args])[0])
    return shape if all(type(length) is int and 0 < length <= _LONGEST for length in shape) and len(shape) < 3 else ()


def _global(block: Any, function: Any) -> Any:
    """A new variable that holds `function` throughout `block`."""
    variable = block.scope.make_temp(block.loc)
    block.prepend(ir.Assign(ir.Global("helper", function, block.loc), variable, block.loc))
    return variable


def _as_tuple(shape: tuple[int, ...]) -> Any:
    """A compiled function that gives the entries of an array of this shape, as nested tuples."""

    def entries(name: str, lengths: tuple[int, ...]) -> str:
        return (
            f"({''.join(entries(f'{name}[{i}]', lengths[1:]) + ',' for i in range(lengths[0]))})" if lengths else name
        )

    return numba.njit(forceinline=True, no_cpython_wrapper=True)(eval(f"lambda a: {entries('a', shape)}"))


def _zeros_on_stack(shape: tuple[int, ...]) -> Any:
    """What stands in for `np.zeros(shape)`, with an array that lasts until the calling function returns."""
    model, kind = np.zeros(shape), types.Array(types.float64, len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, llvm.DoubleType(), size=model.size)
        cgutils.memset(builder, room, cgutils.intp_t(model.nbytes), 0)
        array = context.make_array(kind)(context, builder)
        lengths, strides = ([cgutils.intp_t(value) for value in row] for row in (shape, model.strides))
        context.populate_array(array, data=room, shape=lengths, strides=strides, itemsize=8, meminfo=None)
        return array._getvalue()

    return intrinsic(lambda typing, given: (kind(given), emit))


def _make_tuple(assigned: dict[str, Any], variable: Any) -> bool:
    """Turns a literal list, and those within it, into tuples. False if `variable` is no literal."""
    literal = _made_by(assigned, variable, "build_list", "build_tuple")
    if literal:
        for item in literal.value.items:
            _make_tuple(assigned, item)
        literal.value = ir.Expr.build_tuple(literal.value.items, literal.loc)
    return bool(literal)


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_ReturnTuples, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]
