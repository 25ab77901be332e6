"""Numbers and tables that Python owns, and that compiled code reaches through one pointer.

Numba passes each array as seven arguments, and tests each index for a negative value. With the engine's
tables, that took most of the time of compiling and much of the time of running. So this module teaches Numba
two small types. Under `NUMBA_BOUNDSCHECK=1` every index is checked, as Numba's own are.
"""

from __future__ import annotations

import operator
from typing import Any, ClassVar, Self, get_type_hints

import numba
import numpy as np
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate

_SCALARS = {float: np.float64, int: np.int64, bool: np.bool_}
_TABLE = np.dtype((np.int64, 3))  # the address, the number of rows, and the number of columns


class Shared:
    """A subclass annotates its attributes: `float`, `int`, `bool`, or `Annotated[Array, dtype]` for a table.

    Python and compiled code then read and set them by the same names. Compiled code cannot replace a table.
    """

    _numba_type_: ClassVar[_SharedType]  # Numba looks up the type of an argument under this name
    _header_dtype: ClassVar[np.dtype[Any]]
    _scalar_types: ClassVar[dict[str, type]]

    def __init_subclass__(cls) -> None:
        hints = {
            name: hint for name, hint in get_type_hints(cls, include_extras=True).items() if name[0] != "_"
        }
        cls._header_dtype = np.dtype(
            [(name, _SCALARS.get(hints[name], _TABLE)) for name in hints], align=True
        )
        cls._scalar_types = {name: hint for name, hint in hints.items() if hint in _SCALARS}
        rows = {name: hint.__metadata__[0] for name, hint in hints.items() if hint not in _SCALARS}
        cls._numba_type_ = _SharedType(cls.__name__, cls._header_dtype, rows)

    def __init__(self, **values: Any) -> None:
        self.__setstate__({"_header": np.zeros(1, self._header_dtype), **values})

    def __setstate__(self, values: dict[str, Any]) -> None:
        header = values["_header"].view(np.uint8).copy().view(self._header_dtype)
        vars(self).update(_header=header, _fields=header[0], _address=header.ctypes.data)
        for name, value in values.items():
            if name[0] != "_":
                setattr(self, name, value)

    def __getattr__(self, name: str) -> Any:
        if name not in self._scalar_types:
            raise AttributeError(name)
        return self._scalar_types[name](self._fields[name])

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._numba_type_.rows:
            assert value.flags.c_contiguous and value.dtype == self._numba_type_.rows[name], name
            vars(self)[name] = value
            value = (value.ctypes.data, len(value), value.shape[-1] if value.ndim > 1 else 1)
        self._fields[name] = value

    def copy(self, *tables: str) -> Self:
        """A copy that has its own scalars and its own version of these tables. It shares the others."""
        other = object.__new__(type(self))
        other.__setstate__({"_header": self._header})
        vars(other).update({name: vars(self)[name] for name in self._numba_type_.rows})
        for name in tables:
            # As bytes, since NumPy copies records one field at a time.
            setattr(other, name, vars(self)[name].view(np.uint8).copy().view(vars(self)[name].dtype))
        return other


class _SharedType(types.Type):
    """A pointer to the header, which holds the scalars and a descriptor of each table."""

    def __init__(self, name: str, header: Any, rows: dict[str, np.dtype[Any]]) -> None:
        super().__init__(name)
        self.header, self.rows = header, rows

    def type_of(self, name: str) -> Any:
        if name in self.rows:
            return _TableType(np.dtype(self.rows[name]))
        return numba.from_dtype(self.header[name])

    def pointer_to(self, name: str, header: Any, context: Any, builder: Any) -> Any:
        return builder.gep(header, [context.get_constant(types.intp, self.header.fields[name][1])])


class _TableType(types.Type):
    """A pointer to the descriptor of a table with one or two dimensions."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.row, self.row_size = numba.from_dtype(dtype), dtype.itemsize
        super().__init__(f"Table({self.row})")


extending.register_model(_SharedType)(extending.models.OpaqueModel)
extending.register_model(_TableType)(extending.models.OpaqueModel)


@extending.unbox(_SharedType)
def _unbox(_type: Any, shared: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(shared, "_address")
    header = context.pyapi.long_as_voidptr(address)
    context.pyapi.decref(address)
    return extending.NativeValue(header)


@extending.infer_getattr
class _SharedAttributes(AttributeTemplate):
    key = _SharedType

    def generic_resolve(self, shared: _SharedType, name: str) -> Any:
        return shared.type_of(name)


@extending.lower_getattr_generic(_SharedType)
def _get_attribute(context: Any, builder: Any, shared: _SharedType, header: Any, name: str) -> Any:
    pointer = shared.pointer_to(name, header, context, builder)
    return pointer if name in shared.rows else _load(context, builder, shared.type_of(name), pointer)


@extending.lower_setattr_generic(_SharedType)
def _set_attribute(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (shared, given), (header, value) = signature.args, arguments
    pointer = shared.pointer_to(name, header, context, builder)
    _store(
        context,
        builder,
        shared.type_of(name),
        context.cast(builder, value, given, shared.type_of(name)),
        pointer,
    )


def _load(context: Any, builder: Any, kind: Any, pointer: Any) -> Any:
    """Numba holds a record by its address, so the fields that are set on it are set in the table."""
    return context.unpack_value(
        builder, kind, builder.bitcast(pointer, context.get_data_type(kind).as_pointer())
    )


def _store(context: Any, builder: Any, kind: Any, value: Any, pointer: Any) -> None:
    context.pack_value(
        builder, kind, value, builder.bitcast(pointer, context.get_data_type(kind).as_pointer())
    )


def _descriptor(context: Any, builder: Any, table: Any) -> list[Any]:
    """The address, the rows and the columns. They do not change during a call, so LLVM may keep them."""
    entries = builder.bitcast(table, context.get_value_type(types.int64).as_pointer())
    loads = [
        builder.load(builder.gep(entries, [context.get_constant(types.intp, each)])) for each in range(3)
    ]
    for load in loads:
        load.set_metadata("invariant.load", builder.module.add_metadata([]))
    return loads


def _entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A pointer to `table[row]` or to `table[row, column]`."""
    address, rows, columns = _descriptor(context, builder, arguments[0])
    table, key = signature.args[:2]
    if isinstance(key, types.Integer):
        indices = [context.cast(builder, arguments[1], key, types.intp)]
    else:
        indices = [
            context.cast(builder, builder.extract_value(arguments[1], axis), key[axis], types.intp)
            for axis in (0, 1)
        ]
    if numba.config.BOUNDSCHECK:
        for index, size in zip(indices, (rows, columns), strict=False):
            with builder.if_then(builder.icmp_unsigned(">=", index, size)):
                context.call_conv.return_user_exc(builder, IndexError, ("an index is outside its table",))
    position = indices[0] if len(indices) == 1 else builder.add(builder.mul(indices[0], columns), indices[1])
    start = builder.inttoptr(address, arguments[0].type)
    return builder.gep(start, [builder.mul(position, context.get_constant(types.intp, table.row_size))])


@extending.type_callable(operator.getitem)
def _type_of_entry(_context: Any) -> Any:
    return lambda table, key: table.row if isinstance(table, _TableType) else None


@extending.lower_builtin(operator.getitem, _TableType, types.Any)
def _get_entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _load(context, builder, signature.args[0].row, _entry(context, builder, signature, arguments))


@extending.type_callable(operator.setitem)
def _type_of_setting(_context: Any) -> Any:
    return lambda table, key, value: types.none if isinstance(table, _TableType) else None


@extending.lower_builtin(operator.setitem, _TableType, types.Any, types.Any)
def _set_entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    row = signature.args[0].row
    value = context.cast(builder, arguments[2], signature.args[2], row)
    _store(context, builder, row, value, _entry(context, builder, signature, arguments))
    return context.get_dummy_value()


@extending.infer_getattr
class _TableAttributes(AttributeTemplate):
    key = _TableType

    def resolve_shape(self, _table: _TableType) -> Any:
        return types.UniTuple(types.int64, 2)


@extending.lower_getattr(_TableType, "shape")
def _get_shape(context: Any, builder: Any, _type: Any, table: Any) -> Any:
    return context.make_tuple(
        builder, types.UniTuple(types.int64, 2), _descriptor(context, builder, table)[1:]
    )
