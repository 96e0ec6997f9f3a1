"""What an admin may say about a file."""

from typing import Literal, Self

from pydantic import Field, model_validator

from app.schema.layout import Conventions, Layout


class ReadOptions(Conventions):
    """Each option settles something that the reader otherwise works out, or refuses to guess."""

    last_line: int | None = Field(default=None, ge=1, description="The last line of the table.")

    def over(self, layout: Layout | None) -> "ReadOptions":
        """These options, with a schema's `file` filling in what they leave open."""
        stated = layout.model_dump(exclude_none=True, exclude={"names"}) if layout else {}
        return self.model_copy(update=stated | self.model_dump(exclude_none=True))


class DraftOptions(ReadOptions):
    """What the admin knows of who the rows are about, where a draft would have to guess."""

    person: str | None = Field(
        default=None,
        min_length=1,
        max_length=500,
        description="The file's column that says who each row is about.",
    )
    protect: Literal["rows"] | None = Field(
        default=None, description="Single rows are what to protect, though an identifier repeats."
    )

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if self.person is not None and self.protect is not None:
            raise ValueError("give either person or protect")
        return self

    @classmethod
    def of(cls, options: ReadOptions) -> Self:
        return cls(**options.model_dump())


def option(name: str) -> str:
    """An option as a remedy names it, for the upload route and the command line alike."""
    return f"the option {name} (--{name.replace('_', '-')})"
