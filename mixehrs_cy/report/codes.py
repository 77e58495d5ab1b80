"""Tokens' codes as a clinician would read them."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from mixehrs_cy import icd

DRUG_SPECIALTY = "drug"
_FILLER = re.compile(r"^unspecified |,.*| \[.*?\]| \(.*?\)| (without|not otherwise) .*", re.I)
_MOSTLY = 0.95


@dataclass(frozen=True)
class Code:
    text: str
    description: str = ""

    def __str__(self) -> str:
        return f"{self.text} {self.description}".strip()

    @property
    def gist(self) -> str:
        """A few words for a topic's name."""
        words = _FILLER.sub("", self.description)
        return words[:1].upper() + words[1:] or self.text


def read_code(code: str, *, is_drug: bool, opaque: bool) -> Code:
    """Opaque codes and drug codes can look like ICD codes, but must not be read as them."""
    if opaque:
        return Code(code)
    return Code(f"Drug {code}") if is_drug else Code(code, icd.describe(code) or "")


def look_like_icd(codes: Collection[str]) -> bool:
    """Most row numbers are ICD-9 codes too, but none has a letter or a leading zero."""
    known = [code for code in codes if icd.describe(code)]
    return len(known) >= _MOSTLY * len(codes) and any(code[0] not in "123456789" for code in known)
