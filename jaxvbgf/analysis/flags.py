"""What a user should know about a result before trusting it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Flag:
    """A code for programs, and a sentence with its remedy for people."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"
