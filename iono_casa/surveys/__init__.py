"""Load reference catalogues: surveys by name, and users' files.

To add a survey that VizieR holds, add one `Survey` to `records.SURVEYS`. Downloads, the cache,
``ionocatalog`` and the choice made by ``reference="auto"`` all work from that record, and so does
the self-test. Give it a landmark where it has rows, or its empty replies cannot be judged.
tests/surveys/test_downloads.py fetches every radio record from a local server; add a row to its
`test_quality_cuts` if the survey has cuts, and one to `test_choice_follows_sky_frequency_and_beam`
in test_references.py for a field in which "auto" should take it.
"""

from iono_casa.surveys.reference import ReferenceCatalogue, load_reference

__all__ = ["ReferenceCatalogue", "load_reference"]
