"""Vectors of `LANES` numbers for Numba, and tables of them. ``arithmetic.py`` has their operations.

LLVM splits a vector over whatever registers the processor has. A *sum* is one register wide, and
takes vectors by ``+=``, so that a long table of sums stays in the cache.

Inside a kernel every array is a `Table`. No index is checked, and none may be negative. Tables of
``float32`` make a kernel work in single precision: Numba compiles it for each type that it meets.
"""

from __future__ import annotations

import math
import operator
import zlib
from collections.abc import Callable, Sequence
from functools import cache, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, type_callable
from numpy.typing import DTypeLike

from econest.numerics.compiled import CompileFailure
from econest.numerics.types import Array

if TYPE_CHECKING:
    from numba.core.base import BaseContext as Context
    from numba.core.datamodel import DataModelManager
    from numba.core.pythonapi import _UnboxContext as Unboxing
    from numba.core.typing import Signature

_FEATURES = numba.config.CPU_FEATURES
# Four registers, so that the processor has other work while it waits for a result.
LANES = 32 if "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES) else 16

Vector: TypeAlias = Any
"""It exists only inside a kernel, where Numba checks its use."""
Emit: TypeAlias = "Callable[..., ir.Value]"
F = TypeVar("F", bound=Callable[..., object])

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class VectorType(types.Type):
    """What Numba knows of a vector, of a sum, or of the mask that a comparison gives."""

    def __init__(self, lane: types.Type, lanes: int = LANES) -> None:
        self.lane, self.lanes, self.is_sum = lane, lanes, lanes < LANES
        super().__init__(f"Vector({lane}, {lanes})")

    @property
    def whole(self) -> VectorType:
        """The vectors that a sum takes."""
        return VectorType(self.lane)

    def unify(self, context: object, other: types.Type) -> types.Type | None:
        """Give single precision to a variable that is assigned both."""
        return SINGLE if {self, other} == {SINGLE, DOUBLE} else None


class _TableType(types.Type):
    def __init__(self, item: types.Type, ndim: int) -> None:
        self.item, self.ndim = item, ndim
        super().__init__(f"Table({item}, {ndim})")


DOUBLE, SINGLE, MASK = map(VectorType, (types.float64, types.float32, types.boolean))


@extending.register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        lane = manager[kind.lane].get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, kind.lanes))


@extending.lower_cast(types.Number, VectorType)
def _broadcast(
    context: Context, builder: ir.IRBuilder, kind: types.Type, to: types.Type, value: ir.Value
) -> ir.Value:
    number = context.cast(builder, value, kind, to.lane)
    first = builder.insert_element(context.get_value_type(to)(None), number, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, to.lanes)(None))


@extending.lower_cast(VectorType, VectorType)
def _change_precision(
    context: Context, builder: ir.IRBuilder, kind: types.Type, to: types.Type, value: ir.Value
) -> ir.Value:
    return (builder.fpext if to == DOUBLE else builder.fptrunc)(value, context.get_value_type(to))


@extending.register_model(_TableType)
class _TableModel(models.StructModel):
    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        sizes = types.UniTuple(types.int64, kind.ndim)
        members = [("address", types.int64), ("shape", sizes), ("strides", sizes)]
        super().__init__(manager, kind, members)


extending.make_attribute_wrapper(_TableType, "shape", "shape")


@cache
def _table_type(dtype: np.dtype[np.generic], lanes: int, ndim: int) -> types.Type:
    number = numba.from_dtype(dtype)
    return _TableType(VectorType(number, lanes) if lanes else number, ndim)


class Table:
    """An array as a kernel sees it: ``table[i, j]`` is an entry, and ``table[i]`` a row.

    The last axis must be contiguous. With ``of_vectors`` it holds the lanes, and takes no index.
    """

    def __init__(self, array: Array, of_vectors: bool = False) -> None:
        if array.size and array.shape[-1] > 1 and array.strides[-1] != array.itemsize:
            array = np.ascontiguousarray(array)
        ndim = array.ndim - of_vectors
        self.array, self.address = array, array.ctypes.data
        self.shape, self.strides = array.shape[:ndim], array.strides[:ndim]
        self._numba_type_ = _table_type(array.dtype, array.shape[-1] if of_vectors else 0, ndim)

    if TYPE_CHECKING:

        def __getitem__(self, index: int | tuple[int, ...]) -> Any: ...
        def __setitem__(self, index: int | tuple[int, ...], value: Vector) -> None: ...


def vectors(*shape: int, dtype: DTypeLike = np.float64, lanes: int = LANES) -> Table:
    """Return a table of vectors of zeros, which starts at a cache line."""
    size = math.prod(shape) * lanes
    spare = np.zeros(size + 16, dtype)
    skip = -spare.ctypes.data % 64 // spare.itemsize
    return Table(spare[skip : skip + size].reshape(*shape, lanes), of_vectors=True)


def sums(*shape: int, dtype: DTypeLike = np.float64) -> Table:
    """Return a table of sums, at zero."""
    return vectors(*shape, dtype=dtype, lanes=2 * LANES // np.dtype(dtype).itemsize)


@extending.unbox(_TableType)
def _unbox(kind: types.Type, table: ir.Value, c: Unboxing) -> extending.NativeValue:
    native = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    for name in ("address", "shape", "strides"):
        member = c.pyapi.object_getattr_string(table, name)
        member_type = c.context.data_model_manager[kind].get_type(name)
        setattr(native, name, c.unbox(member_type, member).value)
        c.pyapi.decref(member)
    return extending.NativeValue(native._getvalue())


def kernel(function: F) -> Callable[..., Any]:
    """Compile a function at its first call, keep it on disk, and run it without the GIL.

    It takes numbers, arrays, tables, and named tuples of tables and numbers.
    """
    # Numba renews its cache when the function's file changes. The name ties it to this folder too.
    layer = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    function.__qualname__ += f"_{zlib.crc32(layer):08x}"
    compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    versions: dict[object, Callable[..., object]] = {}

    @wraps(function)
    def call(*given: object) -> object:
        arguments = [Table(each) if isinstance(each, np.ndarray) else each for each in given]
        key = tuple(map(_kind, arguments))
        if key not in versions:
            try:
                versions[key] = compiled.compile(tuple(map(numba.typeof, arguments)))
            except Exception as failure:
                raise CompileFailure(failure) from failure
        return versions[key](*arguments)

    return call


def _kind(argument: object) -> object:
    """Tell one compiled version's arguments from another's, in less time than Numba would take."""
    if isinstance(argument, tuple):
        return tuple(map(_kind, argument))
    return argument._numba_type_.name if isinstance(argument, Table) else type(argument)


def inline(function: F) -> F:
    """Mark a function that kernels call."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


# Indexing.


def _depth(index: types.Type) -> int:
    return len(index) if isinstance(index, types.BaseTuple) else 1


def _entry_type(table: types.Type, index: types.Type) -> types.Type:
    left = table.ndim - _depth(index)
    return _TableType(table.item, left) if left else table.item


def _locate(
    context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> tuple[ir.Value, list[ir.Value], list[ir.Value], list[ir.Value]]:
    """Return the address of ``table[index]``, the index, and the table's shape and strides."""
    (kind, index_kind), (table, index) = signature.args[:2], values[:2]
    table = cgutils.create_struct_proxy(kind)(context, builder, value=table)
    shape, strides = (cgutils.unpack_tuple(builder, each) for each in (table.shape, table.strides))
    strides[-1] = _INT64(context.get_abi_sizeof(context.get_data_type(kind.item)))
    several = isinstance(index_kind, types.BaseTuple)
    places = cgutils.unpack_tuple(builder, index) if several else [index]
    address = table.address
    for place, stride in zip(places, strides, strict=False):
        address = builder.add(address, builder.mul(place, stride))
    return address, places, shape, strides


def _read(builder: ir.IRBuilder, address: ir.Value, layout: ir.Type) -> ir.Value:
    return builder.load(builder.inttoptr(address, layout.as_pointer()), align=1)


@type_callable(operator.getitem)
def _type_getitem(context: Context) -> Callable[..., types.Type | None]:
    return lambda table, index: _entry_type(table, index) if isinstance(table, _TableType) else None


@type_callable(operator.setitem)
def _type_setitem(context: Context) -> Callable[..., types.Type | None]:
    return lambda table, index, value: types.none if isinstance(table, _TableType) else None


@lower_builtin(operator.getitem, _TableType, types.Any)
def _getitem(
    context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    address, places, shape, strides = _locate(context, builder, signature, values)
    result = signature.return_type
    if not isinstance(result, _TableType):
        model = context.data_model_manager[result]
        return model.from_data(builder, _read(builder, address, model.get_data_type()))
    row = cgutils.create_struct_proxy(result)(context, builder)
    row.address = address
    row.shape = cgutils.pack_array(builder, shape[len(places) :])
    row.strides = cgutils.pack_array(builder, strides[len(places) :])
    return row._getvalue()


@lower_builtin(operator.setitem, _TableType, types.Any, types.Any)
def _setitem(
    context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    address, item = _locate(context, builder, signature, values)[0], signature.args[0].item
    value = context.cast(builder, values[2], signature.args[2], item)
    builder.store(value, builder.inttoptr(address, value.type.as_pointer()), align=1)
    return context.get_dummy_value()


def _along(axis: int) -> Callable[..., Vector]:
    """Make the function that reads a vector along an axis, repeating the last number at its end."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        address, places, shape, strides = _locate(context, builder, signature, values)
        last = builder.sub(builder.sub(shape[axis], places[axis]), _INT64(1))
        result = cgutils.alloca_once(builder, _DOUBLES)

        def put(vector: ir.Value, lane: ir.Value, step: ir.Value) -> ir.Value:
            place = builder.add(address, builder.mul(step, strides[axis]))
            return builder.insert_element(vector, _read(builder, place, ir.DoubleType()), lane)

        whole = builder.icmp_signed(">=", last, _INT64(LANES - 1))
        with builder.if_else(whole, likely=True) as (inside, at_the_end):
            with inside:
                if axis == -1:
                    vector = _read(builder, address, _DOUBLES)
                else:
                    vector = _DOUBLES(None)
                    for lane in map(_INT64, range(LANES)):
                        vector = put(vector, lane, lane)
                builder.store(vector, result)
            with at_the_end:
                lanes = cgutils.alloca_once(builder, _DOUBLES)
                first = builder.bitcast(lanes, ir.DoubleType().as_pointer())
                with cgutils.for_range(builder, _INT64(LANES)) as loop:
                    beyond = builder.icmp_signed(">", loop.index, last)
                    step = builder.mul(builder.select(beyond, last, loop.index), strides[axis])
                    number = _read(builder, builder.add(address, step), ir.DoubleType())
                    builder.store(number, builder.gep(first, [loop.index]))
                builder.store(builder.load(lanes), result)
        return builder.load(result)

    read: Callable[..., Vector] = intrinsic(lambda _, table, index: (DOUBLE(table, index), lower))
    return read


across, down = _along(-1), _along(0)
"""``across(table, (i, j))`` is the vector ``table[i, j:]``, and ``down`` is ``table[i:, j]``."""


@intrinsic
def prefetch(typing: Context, table: types.Type, index: types.Type) -> tuple[Signature, Emit]:
    """Ask for an entry to be brought into the cache; it need not exist."""

    def lower(
        context: Context, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        address = _locate(context, builder, signature, values)[0]
        pointer = builder.inttoptr(address, cgutils.voidptr_t)
        call_llvm(builder, "prefetch.p0", ir.VoidType(), pointer, _INT32(0), _INT32(2), _INT32(1))

    return types.void(table, index), lower


def call_llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values
    )
