"""The base of every section of network.toml. Each package declares the section that it uses."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Section(BaseModel):
    """Immutable settings that refuse unknown keys. A field's docstring is its documentation."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False
    )


def _split_names(value: object) -> object:
    if isinstance(value, str):
        value = value.split(",")
    if isinstance(value, list | tuple):
        return tuple(str(name).strip().upper() for name in value if str(name).strip())
    return value


Names = Annotated[tuple[str, ...], BeforeValidator(_split_names)]
"""Station names, as a list or separated by commas."""
