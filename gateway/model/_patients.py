"""Who a reading belongs to."""

from dataclasses import dataclass
from functools import lru_cache


@lru_cache(maxsize=256)
def _authority_key(authority: str | None) -> str:
    return next(filter(None, (authority or "").split("&")), "").casefold()


@dataclass(frozen=True, slots=True)
class Patient:
    id: str
    authority: str | None = None  # an HL7 HD: a name, or "name&universal id&id type"
    type: str | None = None
    family: str | None = None
    given: str | None = None

    def __hash__(self) -> int:
        return hash(self.id)  # it is a key for every group

    @property
    def key(self) -> str:
        """The same for one person, whether or not a sender adds the authority's universal id."""
        return f"{self.id}\x1f{_authority_key(self.authority)}"

    @property
    def identifier(self) -> str:
        """As `parse` reads it."""
        return f"{self.id}^^^{self.authority or ''}^{self.type or ''}".rstrip("^")

    def may_be(self, other: "Patient") -> bool:
        """An identifier typed without its authority matches one that has any."""
        return self.key == other.key if self.authority and other.authority else self.id == other.id

    @classmethod
    def parse(cls, text: str, family: str | None = None, given: str | None = None) -> "Patient":
        """Read `id^^^authority[^type]`. Any other text is an identifier, kept whole."""
        parts = text.split("^")
        if len(parts) in (4, 5) and parts[0] and not parts[1] and not parts[2]:
            id_type = parts[4] if len(parts) == 5 else ""
            return cls(parts[0], parts[3] or None, id_type or None, family, given)
        return cls(text, None, None, family, given)


@dataclass(frozen=True, slots=True)
class Binding:
    """Whose a device's readings are at some time."""

    patient: Patient | None = None
    origin: str | None = None  # adt, pcim, hand or config
    rivals: tuple[Patient, ...] = ()  # in a conflict, which leaves it without a patient
    pinned: bool = False  # later news does not re-bind what is made under it

    @property
    def subject(self) -> str:
        """Equal for two bindings under which readings go the same way."""
        return self.patient.key if self.patient else "conflict" if self.rivals else ""


NOBODY = Binding()
