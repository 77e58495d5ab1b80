"""The `model` section of the study file."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from mixehrs_cy.config.base import Settings

MAX_TOPICS = 512
METHODS = ("mixehr_s", "mixehr_s_plus")

Topics = Annotated[int, Field(ge=1, le=MAX_TOPICS)]


class FitSettings(Settings):
    """How a topic model is trained, whatever its number of topics."""

    max_sweeps: int = Field(default=500, ge=1)
    tol: float = Field(default=1e-6, ge=0)
    tau: float = Field(default=1.0, gt=0)
    inference: Literal["auto", "full", "stochastic"] = "auto"
    batch_size: int = Field(default=8192, ge=1)
    split_merge: bool = True


class ModelSettings(FitSettings):
    topics: tuple[Topics, ...] = Field(default=(40,), min_length=1)

    @field_validator("topics", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return given if isinstance(given, list | tuple) else [given]

    @field_validator("topics")
    @classmethod
    def _each_once(cls, topics: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(topics)))

    def fit_settings(self) -> FitSettings:
        return FitSettings(**self.model_dump(exclude={"topics"}))
