"""Write a report as a page or a picture, and its figures as files of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, replacing
from iono_casa.report import panel
from iono_casa.report.html import Page, render

_PAGES = (".html", ".htm", "")
_PICTURES = (".png", ".pdf")
_UNDRAWN = (".jpg", ".jpeg", ".svg", ".eps", ".ps", ".fits", ".csv", ".json")


@dataclass(frozen=True)
class ReportFiles:
    """The files that a report is written to.

    If `folder` is given, each figure also goes there, named by the report's stem, its own name and
    `suffix`. None of the `inputs` may be replaced.
    """

    report: Path
    folder: Path | None
    suffix: str
    overwrite: bool
    inputs: Sequence[Path]

    @classmethod
    def checked(
        cls,
        report: Path,
        folder: Path | None,
        suffix: str,
        overwrite: bool,
        inputs: Sequence[Path],
    ) -> ReportFiles:
        """Make the targets from these fields, and refuse bad names before anything is drawn."""
        if report.is_dir():
            raise IonoError(f"{report}: is a folder. Name the page, as in report.html.")
        check_output(report, overwrite, inputs)
        # A slip of the arguments must not put a page in the place of a solution or an image.
        if report.exists() and report.suffix.lower() not in _PAGES + _PICTURES:
            raise IonoError(
                f"{report}: is no report, so it is not replaced. End the name in .html."
            )
        if report.suffix.lower() in _UNDRAWN:
            raise IonoError(f"{report}: a report is .html, .pdf or .png. Choose one of those.")
        if folder and not folder.is_dir() and (folder.exists() or not folder.parent.is_dir()):
            raise IonoError(f"{folder}: figures must name a folder, or a new one inside a folder.")
        return cls(report, folder, suffix, overwrite, inputs)

    def write(self, page: Page) -> dict[str, str]:
        """Write the report, unless a file is in the way, and return the figures' files by name."""
        drawn, paths = page.drawn, {}
        is_picture = self.report.suffix.lower() in _PICTURES
        if is_picture and not drawn:
            raise IonoError(f"{self.report}: there is nothing to draw. Ask for an HTML page.")
        if self.folder:
            self.folder.mkdir(exist_ok=True)
            paths = {
                name: self.folder / f"{self.report.stem}.{name}{self.suffix}" for name in drawn
            }
        for path in paths.values():
            check_output(path, self.overwrite, self.inputs)
        text = b"" if is_picture else render(page)
        for figure in drawn.values():
            panel.sign(figure, f"{page.title} · {page.subtitle}")
        with replacing(self.report, self.overwrite) as partial:
            if is_picture:
                panel.save(list(drawn.values()), partial)
            else:
                partial.write_bytes(text)
        for name, path in paths.items():
            with replacing(path, self.overwrite) as partial:
                panel.save([drawn[name]], partial)
        return {name: str(path) for name, path in paths.items()}
