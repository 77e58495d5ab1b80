"""The `report` section of the study file."""

from pydantic import Field

from mixehrs_cy.config.base import Settings


class ReportSettings(Settings):
    title: str = Field(default="MixEHR-S study report", min_length=1, max_length=200)
    # Counts from 1 to min_count - 1 never leave the server; 1 turns disclosure control off.
    min_count: int = Field(default=10, ge=1, strict=True)
    # Whether codes are read as ICD. None: yes, but in a corpus only if they look it.
    describe_codes: bool | None = None
