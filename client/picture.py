"""A plot's file, which a notebook shows as a picture."""

from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Picture:
    data: bytes
    format: str

    def __repr__(self) -> str:
        return f"<Picture: {self.format}, {len(self.data):,} bytes>"

    def _repr_png_(self) -> tuple[bytes, dict[str, int]] | None:
        # Plots are drawn at twice their size. A PNG's width is in these four bytes.
        return (self.data, {"width": int.from_bytes(self.data[16:20]) // 2}) if self.format == "png" else None

    def _repr_svg_(self) -> str | None:
        return self.data.decode() if self.format == "svg" else None
