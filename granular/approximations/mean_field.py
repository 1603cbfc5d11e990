"""The mean-field limit, under the name that earlier versions gave it."""

from granular.comparison.methods.mean_field import mean_field_limit

__all__ = ["mean_field_limit"]
