"""See a flat row of numbers in another shape and type, at no cost."""

from typing import Any

import numpy as np
from numba.extending import intrinsic, overload


def shaped(flat: np.ndarray, form: np.ndarray) -> np.ndarray:
    """View `flat` as a stack of things like ``form[0]``; of one, if such things are empty."""
    shape = flat.nbytes // form.nbytes if form.nbytes else 1, *form.shape[1:]
    return np.ndarray.__new__(type(form), shape, form.dtype, flat.data.toreadonly())


@overload(shaped, inline="always", strict=False)
def _compiled_shaped(flat: Any, form: Any) -> Any:
    return lambda flat, form: _view(flat, form)


@intrinsic
def _view(typing: Any, flat: Any, form: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, args: Any) -> Any:
        # Only the data and the length differ from the form, whose references are not counted.
        source = target.make_array(flat)(target, builder, args[0])
        view = target.make_array(form)(target, builder, args[1])
        size = builder.mul(view.nitems, view.itemsize)
        empty = builder.zext(builder.icmp_unsigned("==", size, size.type(0)), size.type)
        given = builder.mul(source.nitems, source.itemsize)
        count = builder.udiv(builder.add(given, empty), builder.add(size, empty))
        view.data = builder.bitcast(source.data, view.data.type)
        view.shape = builder.insert_value(view.shape, count, 0)
        view.strides = builder.insert_value(view.strides, size, 0)
        view.nitems = builder.mul(view.nitems, count)
        return view._getvalue()

    return form(flat, form), generate
