"""Keep what a model has cached from outliving an edit to its code, as it could in a notebook."""

import inspect
from typing import Any, TypeVar

from common.parameters.declaring import Parameters
from common.parameters.description import Description, is_users

T = TypeVar("T")


class _OwnCode(Description):
    """Passes over installed libraries, which take seconds to read and are not edited."""

    def _content(self, thing: Any) -> Any:
        if inspect.ismodule(thing) or inspect.isclass(thing) or inspect.isfunction(thing):
            file = getattr(inspect.getmodule(thing), "__file__", None) or ""
            # A library's wrapper may hold the user's own function.
            if "site-packages" in file and not getattr(thing, "__closure__", None):
                return file, thing.__name__
        return super()._content(thing)


def up_to_date(model: T) -> T:
    """Return a model, or a fresh copy if its class or a global has changed since its first use.

    The model itself keeps its cached properties, since earlier solutions rest on them.
    """
    if not (isinstance(model, Parameters) and is_users(type(model).__module__)):
        return model
    digest = _OwnCode(type(model)).digest
    if vars(model).setdefault("_first_used_with", digest) == digest:
        return model
    fresh = model.replace()
    vars(fresh)["_first_used_with"] = digest
    return fresh
