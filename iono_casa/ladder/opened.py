"""Keep the inputs of a fit open, so that no step of a run has to open one again."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from iono_casa.ladder.request import Request

if TYPE_CHECKING:
    from iono_casa.formats.images import Image
    from iono_casa.formats.ms.info import MsInfo
    from iono_casa.infield.fit import FieldFit


@dataclass(frozen=True)
class OpenInputs:
    """The first image of a request, and its measurement set.

    Only the first image is needed after its sources are found. The others are closed then, since
    a series may have more images than a process may have open files.
    """

    first_image: Image | None
    vis: Path | None
    nights: list[FieldFit] = field(default_factory=list)
    """The last fit of each stretch of a series, from which another fit in this run starts."""

    @cached_property
    def ms(self) -> MsInfo | None:
        """The description of the measurement set, which is read when first needed."""
        if self.vis is None:
            return None
        from iono_casa.formats.ms.info import read_ms

        return read_ms(self.vis)

    @contextmanager
    def image(self, path: Path) -> Iterator[Image]:
        """Give any image of the request, for the length of a `with` block."""
        if self.first_image is not None and self.first_image.path == path:
            yield self.first_image
            return
        from iono_casa.formats.images import open_image

        with open_image(path) as image:
            yield image


@contextmanager
def open_inputs(request: Request) -> Iterator[OpenInputs]:
    """Open the inputs for the length of a run."""
    with ExitStack() as stack:
        image = None
        if path := request.inputs[0].image:
            from iono_casa.formats.images import open_image

            image = stack.enter_context(open_image(path))
        yield OpenInputs(image, request.vis)
