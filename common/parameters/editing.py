"""Keep what a model has cached from outliving an edit to its code, as it could in a notebook."""

from typing import TypeVar

from common.parameters.declaring import Parameters
from common.parameters.description import Description, is_users

T = TypeVar("T")


def up_to_date(model: T) -> T:
    """Return a model, or a fresh copy if its class or a global has changed since its first use.

    The model itself keeps its cached properties, since earlier solutions rest on them.
    """
    if not (isinstance(model, Parameters) and is_users(type(model).__module__)):
        return model
    digest = Description(type(model)).digest
    if vars(model).setdefault("_first_used_with", digest) == digest:
        return model
    fresh = model.replace()
    vars(fresh)["_first_used_with"] = digest
    return fresh
