"""What native callbacks need beyond numba's public functions: raw addresses, the stack, and results off the heap."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, compiler, compiler_machinery, ir, ir_utils, untyped_passes
from numba.core.errors import NumbaError
from numba.extending import intrinsic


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
    in a copy of the function. One with declared signatures, or whose returns then differ in type, is used as it is.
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
        # Only `return np.array([...])` as written is changed. Its values are temporaries, which nothing else uses.
        for block in state.func_ir.blocks.values():
            assigned = {line.target.name: line for line in block.find_insts(ir.Assign) if line.target.is_temp}
            if isinstance(block.terminator, ir.Return) and (cast := _made_by(assigned, block.terminator.value, "cast")):
                call = _made_by(assigned, cast.value.value, "call")
                if call and _is_plain_array_call(state.func_ir, call.value):
                    if _make_tuple(assigned, call.value.args[0]):
                        call.value = call.value.args[0]
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True


def _made_by(assigned: dict[str, Any], variable: Any, *operations: str) -> Any:
    """The assignment of a temporary `variable`, if it is by one of the `operations`."""
    line = assigned.get(variable.name)
    return line if line and isinstance(line.value, ir.Expr) and line.value.op in operations else None


def _is_plain_array_call(function_ir: Any, call: Any) -> bool:
    is_array = ir_utils.guard(ir_utils.find_callname, function_ir, call) == ("array", np.__name__)
    return is_array and len(call.args) == 1 and not call.kws and call.vararg is None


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
