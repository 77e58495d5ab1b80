"""What every section of the study file has in common."""

from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from mixehrs_cy.errors import suggest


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

    def plain(self) -> dict[str, Any]:
        """The settings as JSON values, which validate back to an equal object."""
        return self.model_dump(mode="json", by_alias=True)
