"""What every section of the study file has in common."""

from collections.abc import Callable
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from mixehrs_cy.errors import UserError, suggest


class Settings(BaseModel):
    """A frozen group of settings that answers an unknown key with the nearest right one."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            known = {field.alias or name for name, field in cls.model_fields.items()}
            for key in given:
                if key not in known:
                    raise ValueError(f"'{key}' is not a setting. {suggest(str(key), known)}")
        return given

    @classmethod
    def checked(cls, given: dict[str, Any], spelling: Callable[[str], str] = str) -> Self:
        """From flags or arguments. A bad one is named by its `spelling`."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            first = error.errors()[0]
            name, rule = spelling(str(first["loc"][0])), first["msg"].replace("Input", "It")
            raise UserError(f"{name} is {first['input']!r}. {rule}.") from None

    def plain(self) -> dict[str, Any]:
        """The settings as JSON values, which validate back to an equal object."""
        return self.model_dump(mode="json", by_alias=True)
