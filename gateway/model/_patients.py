"""Who a reading belongs to."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Patient:
    id: str
    authority: str | None = None  # an HL7 HD: a name, or "name&universal id&id type"
    type: str | None = None
    family: str | None = None
    given: str | None = None

    @classmethod
    def parse(cls, text: str, family: str | None = None, given: str | None = None) -> "Patient":
        """Read `id^^^authority[^type]`. Any other text is an identifier, kept whole."""
        parts = text.split("^")
        if len(parts) in (4, 5) and parts[0] and not parts[1] and not parts[2]:
            id_type = parts[4] if len(parts) == 5 else ""
            return cls(parts[0], parts[3] or None, id_type or None, family, given)
        return cls(text, None, None, family, given)
