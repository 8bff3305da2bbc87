site_name: iono_casa
site_description: Take ionospheric position errors out of low-frequency radio images
copyright: Copyright the iono_casa developers. BSD 3-clause licence.
use_directory_urls: false  # so that the pages also open from a disk
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false  # the theme would fetch its fonts from the network
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [style.css]
extra:
  generator: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - install.md
  - upgrading.md
  - Tutorials:
      - tutorials/first-correction.md
      - tutorials/casa.md
      - tutorials/sharp-image.md
      - tutorials/mosaic.md
      - tutorials/locate.md
      - tutorials/pipelines.md
  - How to:
      - how-to/images.md
      - how-to/source-lists.md
      - how-to/measurement-sets.md
      - how-to/facets.md
      - how-to/night.md
      - how-to/imaging.md
      - how-to/export.md
      - how-to/batch.md
      - how-to/mosaic.md
      - how-to/locate.md
      - how-to/surveys.md
      - how-to/prediction.md
      - how-to/reports.md
      - how-to/sounding.md
      - how-to/fits-warp.md
  - Method:
      - method/infield.md
      - method/night.md
      - method/hosts.md
      - method/imaging.md
      - method/theory.md
      - method/prediction-errors.md
      - method/sounding.md
      - method/screens.md
      - accuracy.md
      - speed.md
  - Reference:
      - reference/tasks.md
      - reference/solution.md
      - reference/theory.md
      - reference/solution-file.md
      - reference/metadata.md
      - reference/files.md
      - reference/image-formats.md
      - reference/list-formats.md
      - reference/sky-models.md
      - reference/ionospheres.md
  - contributing.md
