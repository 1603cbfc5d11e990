"""See a flat row of numbers in another shape and type, at no cost."""

from typing import Any

import numpy as np
from numba.extending import intrinsic, overload


def shaped(flat: np.ndarray, form: np.ndarray) -> np.ndarray:
    """View `flat` as a stack of things like ``form[0]``."""
    shape = flat.nbytes // form.nbytes, *form.shape[1:]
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
        count = builder.udiv(builder.mul(source.nitems, source.itemsize), size)
        view.data = builder.bitcast(source.data, view.data.type)
        view.shape = builder.insert_value(view.shape, count, 0)
        view.strides = builder.insert_value(view.strides, size, 0)
        view.nitems = builder.mul(view.nitems, count)
        return view._getvalue()

    return form(flat, form), generate
