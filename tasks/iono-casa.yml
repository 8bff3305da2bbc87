# Stimela cabs for iono_casa. Written by make_cabs.py: change the tasks, not this file.
cabs:
  ionoapply:
    info: Apply a solution to images, a source list or a measurement set.
    command: iono-casa apply
    policies:
      prefix: --
      repeat: repeat
    inputs:
      infile:
        info: 'An image, a source list or a measurement set. For many images: a list, a glob,
          or the name under which tclean or WSClean wrote its products.'
        dtype: List[URI]
        required: false
        must_exist: false
      solution:
        info: The solution file. It may also come last among the inputs.
        dtype: URI
        required: false
      mode:
        info: 'For images: header changes the coordinates and no pixel, warp resamples the pixels,
          and auto takes header when what that leaves is insignificant. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - header
        - warp
      overwrite:
        info: Replace outputs that exist.
        dtype: bool
        required: false
      inplace:
        info: Change the input itself.
        dtype: bool
        required: false
      force:
        info: Apply a solution again, or outside its field, where a list's sources are otherwise
          left.
        dtype: bool
        required: false
      undo:
        info: Restore the coordinates that header mode changed. Needs no solution.
        dtype: bool
        required: false
      inverse:
        info: Move true positions to apparent ones, as a clean mask or a sky model needs.
        dtype: bool
        required: false
      no-scale:
        info: 'Turn off scale: Scale the offsets as 1/frequency^2 to each plane''s frequency.'
        dtype: bool
        required: false
      pixels:
        info: 'What a warp keeps: image keeps peaks, model sums, mask exact values and map the
          range of values. auto goes by the unit, the name and the values. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - image
        - model
        - mask
        - map
      frequency:
        info: The input's frequency, as in 74MHz, if it states none or a wrong one.
        dtype: str
        required: false
      time:
        info: The middle of the input's observation, as in 2020-01-08T08:00:00. For several
          inputs, one each with commas. An input of the fit needs none, since the solution remembers
          its time.
        dtype: str
        required: false
      beam:
        info: The restoring beam, as in 90arcsec, if the image states none.
        dtype: str
        required: false
      columns:
        info: 'For a source list: which columns hold what, as in ra=RA_1,dec=DEC_1.'
        dtype: str
        required: false
      addcolumns:
        info: 'For a table: add the offsets, their uncertainty, a flag and each source''s 95%
          error ellipse as columns, and add the uncertainty to the position errors.'
        dtype: bool
        required: false
      column:
        info: 'For an MS: write the corrected visibilities to this column, such as CORRECTED_DATA,
          and make no copy unless outfile is given.'
        dtype: str
        required: false
      datacolumn:
        info: 'For an MS: the column to correct. auto takes CORRECTED_DATA if there is one,
          as imagers do, else DATA. Default: auto.'
        dtype: str
        required: false
      field:
        info: 'For an MS: names or numbers of the fields to correct, with commas. By default,
          those that the solution covers.'
        dtype: str
        required: false
      direction:
        info: 'For an MS: the direction whose shift is removed. By default, each field''s phase
          centre.'
        dtype: str
        required: false
      vis:
        info: 'For images and lists that were not fitted: their measurement set, which gives
          the middle of a snapshot that is dated by its start.'
        dtype: URI
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      outfile:
        info: The corrected file; by default the input's name with .iono in it. For many inputs,
          a folder or the products' new name.
        dtype: URI
        required: false
      stack:
        info: Write the mean of the corrected images, weighted by their noise, to this file.
          The images themselves are then written only if outfile or inplace is given. With no
          solution, images that are already corrected are stacked.
        dtype: URI
        required: false
      maps:
        info: Also write maps of the offsets and their uncertainty, under this prefix.
        dtype: URI
        required: false
      caltable:
        info: 'For an MS: write this table for applycal, and leave the visibilities alone.'
        dtype: URI
        required: false
  ionobatch:
    info: Correct many images, each by itself or as one night, on all cores or on a Dask cluster.
    command: iono-casa batch
    policies:
      prefix: --
      repeat: repeat
    inputs:
      images:
        info: Images, globs, a folder, or a .txt file that lists one image a line.
        dtype: List[URI]
        required: false
        must_exist: false
      reference:
        info: 'Survey names, catalogue files or images, such as a deep mosaic. "auto" chooses
          a survey for the field, "radio" chooses among the radio surveys only, and "none" goes
          straight to the fallback. "self" aligns a series to its own mean positions, in a relative
          frame. Default: auto.'
        dtype: Union[str, List[str]]
        required: false
      scheduler:
        info: Address of a Dask scheduler, as in "tcp://head:8786", or its scheduler file. Its
          workers must see the same files and have iono_casa installed.
        dtype: str
        required: false
      workers:
        info: 'How many images to correct at once on this machine, with one core each. 0 is
          all cores. Default: 0.'
        dtype: int
        required: false
      overwrite:
        info: Correct every image afresh, and replace files in outdir that no batch wrote.
        dtype: bool
        required: false
      reports:
        info: Also write an HTML report for each image, and index.html for them all.
        dtype: bool
        required: false
      mode:
        info: 'For images: header changes the coordinates and no pixel, warp resamples the pixels,
          and auto takes header when what that leaves is insignificant. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - header
        - warp
      vis:
        info: Measurement set, for the time, site and frequency that the image lacks.
        dtype: URI
        required: false
      frequency:
        info: Observing frequency, as in "74MHz", if the header's is missing or wrong.
        dtype: str
        required: false
      beam:
        info: Restoring beam, as in "90arcsec" or "90arcsec,60arcsec,30deg".
        dtype: str
        required: false
      site:
        info: Observatory name, or "-107.62deg,34.08deg,2124m".
        dtype: str
        required: false
      maxoffset:
        info: 'Largest offset to look for, as in "20arcmin". "auto" follows the frequency and
          the beam. Default: auto.'
        dtype: str
        required: false
      fallback:
        info: 'What to use if no sources match. "auto" is "transfer" if calibrators are given
          and else "theory". "none" makes it an error. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - transfer
        - theory
        - none
      model:
        info: 'The form of the offsets. "auto" takes the simplest that the evidence allows.
          Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - none
        - shift
        - affine
        - field
      prior:
        info: '"theory" fits what the sources add to a prediction. "auto" does so if an ionosphere
          is named and there are under 12 calibrators. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - theory
        - none
      region:
        info: DS9 or CRTF file of areas whose sources to use, or to leave out.
        dtype: URI
        required: false
      threshold:
        info: 'Faintest peak to find in an image, in units of the local noise. Default: 5.0.'
        dtype: float
        required: false
      refcolumns:
        info: Columns of a reference file, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      referror:
        info: 'The position error per axis that neighbouring reference sources share, as in
          "2arcsec", or the name of the survey that a file was taken from. "auto" is a survey''s
          own figure, and none for a file. Default: auto.'
        dtype: str
        required: false
      check:
        info: 'A second survey or file, which is never fitted. Offsets from it are given before
          and after, with a warning if they grow. With reference="auto", "auto" takes another
          cached survey. Default: auto.'
        dtype: Union[str, List[str]]
        required: false
      checkcolumns:
        info: Columns of a check file, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      ionosphere:
        info: '"auto" takes a TEC map from the cache, or else IRI, and never downloads. Or "iri";
          "download" to fetch the day''s TEC map; IONEX files; ionosonde tables; a result of
          ionosound; or numbers such as "tec=20,dtec_dlat=-0.8,dtec_dlon=0.3" or "fof2=7". Default:
          auto.'
        dtype: Union[str, List[str]]
        required: false
      relativeto:
        info: 'What calibration has already removed: the refraction toward the "calibrator"
          scans of vis; that at the field "centre", for data calibrated on a sky model; or "none".
          "auto" takes the calibrator if vis shows one, or else the centre. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - calibrator
        - centre
        - none
      f107:
        info: 'Solar flux at 10.7 cm for IRI, in solar flux units. 0 takes the mean for that
          half year. Default: 0.0.'
        dtype: float
        required: false
      calibrators:
        info: Solutions, or tables of offsets, measured on calibrators before and after the
          target.
        dtype: List[URI]
        required: false
        must_exist: false
      interpolation:
        info: 'Between calibrators: "linear" in time, or their "mean". Default: linear.'
        dtype: str
        required: false
        choices:
        - linear
        - mean
      no-scale:
        info: 'Turn off scale: Scale the offsets as 1/frequency^2 to each plane''s frequency.'
        dtype: bool
        required: false
      force:
        info: Correct images whose history shows the same solution.
        dtype: bool
        required: false
      facets:
        info: DS9 file of the polygons in which the image was calibrated, from WSClean, DDFacet
          or rapthor. Each gets a shift of its own, on top of the smooth field.
        dtype: URI
        required: false
      night:
        info: Fit the images as one night, so that each is informed by its neighbours in time.
        dtype: bool
        required: false
      window:
        info: 'With night, how many times one fit serves. It takes in a quarter as many more
          at each end. Default: 60.'
        dtype: int
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      outdir:
        info: Folder for the corrected images, their solutions and the summary table.
        dtype: URI
        required: false
      table:
        info: The summary table, as CSV. By default summary.csv in outdir.
        dtype: URI
        required: false
  ionobudget:
    info: Say what shift, scatter and smearing to expect, and whether correction is worth it.
    command: iono-casa budget
    policies:
      prefix: --
      repeat: repeat
    inputs:
      frequency:
        info: Observing frequency, as in "74MHz".
        dtype: str
        required: false
      elevation:
        info: 'Elevation of the field. Default: 60deg.'
        dtype: str
        required: false
      baseline:
        info: 'Longest baseline that is imaged. Default: 10km.'
        dtype: str
        required: false
      fieldsize:
        info: 'Diameter of the field. Default: 5deg.'
        dtype: str
        required: false
      duration:
        info: 'Length of the data in one image. Default: 10min.'
        dtype: str
        required: false
      tec:
        info: 'Vertical electron content in TECU: about 5 on a quiet night, and 50 on an active
          day. Default: 20.0.'
        dtype: float
        required: false
      gradient:
        info: 'Its gradient, in TECU per degree of latitude or the same distance east. Default:
          0.5.'
        dtype: float
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs: {}
  ionocatalog:
    info: List, fetch and register reference surveys.
    command: iono-casa catalog
    policies:
      prefix: --
      repeat: repeat
    inputs:
      survey:
        info: Surveys, such as nvss or vlssr. For a field, the default is those that reference="auto"
          would use.
        dtype: Union[str, List[str]]
        required: false
      imagename:
        info: Fetch the field of this image.
        dtype: URI
        required: false
      direction:
        info: Fetch the field about this direction, such as "J2000 10h15m03s +18d47m30s".
        dtype: str
        required: false
      radius:
        info: The radius of that field, such as "8deg".
        dtype: str
        required: false
      allsky:
        info: Fetch the whole of each survey.
        dtype: bool
        required: false
      frequency:
        info: The frequency for which surveys are chosen. By default, the image's.
        dtype: str
        required: false
      beam:
        info: The beam for which surveys are chosen. By default, the image's.
        dtype: str
        required: false
      register:
        info: A catalogue file to copy into the cache, to be used as the named survey from now
          on.
        dtype: URI
        required: false
      columns:
        info: Overrides the columns found in that file, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      remove:
        info: Delete the named surveys from the cache, registered copies included.
        dtype: bool
        required: false
      overwrite:
        info: Replace outfile, or a registered copy.
        dtype: bool
        required: false
      selftest:
        info: Ask each survey and TEC archive, or only the named surveys, for one small known
          piece, and check it. The command exits with status 1 if any is not as expected.
        dtype: bool
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      outfile:
        info: Also write the field's sources to this FITS or CSV file.
        dtype: URI
        required: false
  ionocorrect:
    info: 'Correct an image: fit its offset field, and put its sources where they belong.'
    command: iono-casa correct
    policies:
      prefix: --
      repeat: repeat
    inputs:
      imagename:
        info: Cleaned FITS or CASA image.
        dtype: URI
        required: false
      reference:
        info: 'Survey names, catalogue files or images, such as a deep mosaic. "auto" chooses
          a survey for the field, "radio" chooses among the radio surveys only, and "none" goes
          straight to the fallback. "self" aligns a series to its own mean positions, in a relative
          frame. Default: auto.'
        dtype: Union[str, List[str]]
        required: false
      vis:
        info: Measurement set, for the time, site and frequency that the image lacks.
        dtype: URI
        required: false
      mode:
        info: 'For images: header changes the coordinates and no pixel, warp resamples the pixels,
          and auto takes header when what that leaves is insignificant. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - header
        - warp
      overwrite:
        info: Replace outputs that exist.
        dtype: bool
        required: false
      sourcelist:
        info: Measured sources, in place of those that would be found in the image.
        dtype: URI
        required: false
      matches:
        info: Table of measured positions beside their references, such as fits_warp writes.
        dtype: URI
        required: false
      frequency:
        info: Observing frequency, as in "74MHz", if the header's is missing or wrong.
        dtype: str
        required: false
      beam:
        info: Restoring beam, as in "90arcsec" or "90arcsec,60arcsec,30deg".
        dtype: str
        required: false
      time:
        info: Middle of the observation in UTC, as in "2020-01-08T08:00:00".
        dtype: str
        required: false
      site:
        info: Observatory name, or "-107.62deg,34.08deg,2124m".
        dtype: str
        required: false
      maxoffset:
        info: 'Largest offset to look for, as in "20arcmin". "auto" follows the frequency and
          the beam. Default: auto.'
        dtype: str
        required: false
      fallback:
        info: 'What to use if no sources match. "auto" is "transfer" if calibrators are given
          and else "theory". "none" makes it an error. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - transfer
        - theory
        - none
      model:
        info: 'The form of the offsets. "auto" takes the simplest that the evidence allows.
          Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - none
        - shift
        - affine
        - field
      prior:
        info: '"theory" fits what the sources add to a prediction. "auto" does so if an ionosphere
          is named and there are under 12 calibrators. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - theory
        - none
      region:
        info: DS9 or CRTF file of areas whose sources to use, or to leave out.
        dtype: URI
        required: false
      threshold:
        info: 'Faintest peak to find in an image, in units of the local noise. Default: 5.0.'
        dtype: float
        required: false
      columns:
        info: Columns of sourcelist or matches, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      refcolumns:
        info: Columns of a reference file, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      referror:
        info: 'The position error per axis that neighbouring reference sources share, as in
          "2arcsec", or the name of the survey that a file was taken from. "auto" is a survey''s
          own figure, and none for a file. Default: auto.'
        dtype: str
        required: false
      check:
        info: 'A second survey or file, which is never fitted. Offsets from it are given before
          and after, with a warning if they grow. With reference="auto", "auto" takes another
          cached survey. Default: auto.'
        dtype: Union[str, List[str]]
        required: false
      checkcolumns:
        info: Columns of a check file, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      ionosphere:
        info: '"auto" takes a TEC map from the cache, or else IRI, and never downloads. Or "iri";
          "download" to fetch the day''s TEC map; IONEX files; ionosonde tables; a result of
          ionosound; or numbers such as "tec=20,dtec_dlat=-0.8,dtec_dlon=0.3" or "fof2=7". Default:
          auto.'
        dtype: Union[str, List[str]]
        required: false
      relativeto:
        info: 'What calibration has already removed: the refraction toward the "calibrator"
          scans of vis; that at the field "centre", for data calibrated on a sky model; or "none".
          "auto" takes the calibrator if vis shows one, or else the centre. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - calibrator
        - centre
        - none
      f107:
        info: 'Solar flux at 10.7 cm for IRI, in solar flux units. 0 takes the mean for that
          half year. Default: 0.0.'
        dtype: float
        required: false
      calibrators:
        info: Solutions, or tables of offsets, measured on calibrators before and after the
          target.
        dtype: List[URI]
        required: false
        must_exist: false
      interpolation:
        info: 'Between calibrators: "linear" in time, or their "mean". Default: linear.'
        dtype: str
        required: false
        choices:
        - linear
        - mean
      no-scale:
        info: 'Turn off scale: Scale the offsets as 1/frequency^2 to each plane''s frequency.'
        dtype: bool
        required: false
      inplace:
        info: Change the input itself.
        dtype: bool
        required: false
      force:
        info: Apply a solution again, or outside its field, where a list's sources are otherwise
          left.
        dtype: bool
        required: false
      facets:
        info: DS9 file of the polygons in which the image was calibrated, from WSClean, DDFacet
          or rapthor. Each gets a shift of its own, on top of the smooth field.
        dtype: URI
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      outfile:
        info: Corrected image, in the input's format. By default the input's name with ".iono".
        dtype: URI
        required: false
      solution:
        info: Solution file to write. By default the output's name with ".sol.fits".
        dtype: URI
        required: false
      maps:
        info: Write the offsets and their uncertainty as FITS images whose names start with
          this.
        dtype: URI
        required: false
      regionout:
        info: 'Write the calibrators and their offsets as regions: DS9 for ".reg", CRTF for
          ".crtf".'
        dtype: URI
        required: false
      report:
        info: Write an HTML report to this file.
        dtype: URI
        required: false
  ionoexport:
    info: Write a solution as an h5parm and a facet file, for WSClean and DP3.
    command: iono-casa export
    policies:
      prefix: --
      repeat: repeat
    inputs:
      solution:
        info: The solution file.
        dtype: URI
        required: false
      vis:
        info: The measurement set that will be imaged. It is not changed.
        dtype: URI
        required: false
      facets:
        info: 'A DS9 file of polygons, or a number of facets, which are then cut to suit the
          offsets. auto takes the facets that the solution was fitted with, or else 16. Default:
          auto.'
        dtype: str
        required: false
      overwrite:
        info: Replace outputs that exist.
        dtype: bool
        required: false
      width:
        info: The side of the image that will be made, as in 10deg. By default the facets span
          the solution's sources, and WSClean refuses an image so small that one lies outside
          it.
        dtype: str
        required: false
      force:
        info: Accept a measurement set whose phase centre the solution does not cover, or that
          it has corrected before.
        dtype: bool
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      outfile:
        info: The h5parm; by default the solution's name with .h5. The facets go beside it,
          in a file that ends in .facets.reg.
        dtype: URI
        required: false
  ionofit:
    info: Measure the offset field of an image or a source list, and write it as a solution.
    command: iono-casa fit
    policies:
      prefix: --
      repeat: repeat
    inputs:
      imagename:
        info: Cleaned FITS or CASA image, or several.
        dtype: List[URI]
        required: false
        must_exist: false
      sourcelist:
        info: Measured sources, in place of those that would be found in the image.
        dtype: List[URI]
        required: false
        must_exist: false
      matches:
        info: Table of measured positions beside their references, such as fits_warp writes.
        dtype: List[URI]
        required: false
        must_exist: false
      reference:
        info: 'Survey names, catalogue files or images, such as a deep mosaic. "auto" chooses
          a survey for the field, "radio" chooses among the radio surveys only, and "none" goes
          straight to the fallback. "self" aligns a series to its own mean positions, in a relative
          frame. Default: auto.'
        dtype: Union[str, List[str]]
        required: false
      vis:
        info: Measurement set, for the time, site and frequency that the image lacks.
        dtype: URI
        required: false
      frequency:
        info: Observing frequency, as in "74MHz". For several inputs, one each with commas.
        dtype: str
        required: false
      beam:
        info: Restoring beam, as in "90arcsec" or "90arcsec,60arcsec,30deg". For several inputs,
          one each with semicolons.
        dtype: str
        required: false
      time:
        info: Middle of the observation in UTC, as in "2020-01-08T08:00:00". For several inputs,
          one each with commas.
        dtype: str
        required: false
      site:
        info: Observatory name, or "-107.62deg,34.08deg,2124m".
        dtype: str
        required: false
      maxoffset:
        info: 'Largest offset to look for, as in "20arcmin". "auto" follows the frequency and
          the beam. Default: auto.'
        dtype: str
        required: false
      fallback:
        info: 'What to use if no sources match. "auto" is "transfer" if calibrators are given
          and else "theory". "none" makes it an error. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - transfer
        - theory
        - none
      overwrite:
        info: Replace outputs that exist.
        dtype: bool
        required: false
      model:
        info: 'The form of the offsets. "auto" takes the simplest that the evidence allows.
          Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - none
        - shift
        - affine
        - field
      prior:
        info: '"theory" fits what the sources add to a prediction. "auto" does so if an ionosphere
          is named and there are under 12 calibrators. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - theory
        - none
      region:
        info: DS9 or CRTF file of areas whose sources to use, or to leave out.
        dtype: URI
        required: false
      threshold:
        info: 'Faintest peak to find in an image, in units of the local noise. Default: 5.0.'
        dtype: float
        required: false
      columns:
        info: Columns of sourcelist or matches, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      refcolumns:
        info: Columns of a reference file, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      referror:
        info: 'The position error per axis that neighbouring reference sources share, as in
          "2arcsec", or the name of the survey that a file was taken from. "auto" is a survey''s
          own figure, and none for a file. Default: auto.'
        dtype: str
        required: false
      check:
        info: 'A second survey or file, which is never fitted. Offsets from it are given before
          and after, with a warning if they grow. With reference="auto", "auto" takes another
          cached survey. Default: auto.'
        dtype: Union[str, List[str]]
        required: false
      checkcolumns:
        info: Columns of a check file, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      ionosphere:
        info: '"auto" takes a TEC map from the cache, or else IRI, and never downloads. Or "iri";
          "download" to fetch the day''s TEC map; IONEX files; ionosonde tables; a result of
          ionosound; or numbers such as "tec=20,dtec_dlat=-0.8,dtec_dlon=0.3" or "fof2=7". Default:
          auto.'
        dtype: Union[str, List[str]]
        required: false
      relativeto:
        info: 'What calibration has already removed: the refraction toward the "calibrator"
          scans of vis; that at the field "centre", for data calibrated on a sky model; or "none".
          "auto" takes the calibrator if vis shows one, or else the centre. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - calibrator
        - centre
        - none
      f107:
        info: 'Solar flux at 10.7 cm for IRI, in solar flux units. 0 takes the mean for that
          half year. Default: 0.0.'
        dtype: float
        required: false
      calibrators:
        info: Solutions, or tables of offsets, measured on calibrators before and after the
          target.
        dtype: List[URI]
        required: false
        must_exist: false
      interpolation:
        info: 'Between calibrators: "linear" in time, or their "mean". Default: linear.'
        dtype: str
        required: false
        choices:
        - linear
        - mean
      facets:
        info: DS9 file of the polygons in which the image was calibrated, from WSClean, DDFacet
          or rapthor. Each gets a shift of its own, on top of the smooth field.
        dtype: URI
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      solution:
        info: Solution file to write. By default the name of the image or list, with ".sol.fits".
        dtype: URI
        required: false
      maps:
        info: Write the offsets and their uncertainty as FITS images whose names start with
          this.
        dtype: URI
        required: false
      regionout:
        info: 'Write the calibrators and their offsets as regions: DS9 for ".reg", CRTF for
          ".crtf".'
        dtype: URI
        required: false
      report:
        info: Write an HTML report to this file.
        dtype: URI
        required: false
  ionoimage:
    info: Make a sharp, cleaned Stokes I image in the true frame, through a moving ionosphere.
    command: iono-casa image
    policies:
      prefix: --
      repeat: repeat
    inputs:
      vis:
        info: Calibrated measurement set. It is not changed.
        dtype: URI
        required: false
      imsize:
        info: 'Pixels on a side. Default: 0.'
        dtype: int
        required: false
      cell:
        info: Size of a pixel, as in "15arcsec". A quarter of the beam is best.
        dtype: str
        required: false
      weighting:
        info: 'How the visibilities are weighted. Default: natural.'
        dtype: str
        required: false
        choices:
        - natural
        - uniform
        - briggs
      reference:
        info: 'Survey names, catalogue files or images, such as a deep mosaic. "auto" chooses
          a survey for the field, "radio" chooses among the radio surveys only, and "none" goes
          straight to the fallback. "self" aligns a series to its own mean positions, in a relative
          frame. Default: auto.'
        dtype: Union[str, List[str]]
        required: false
      solution:
        info: A ready solution, to use in place of a new fit.
        dtype: URI
        required: false
      scheduler:
        info: Address of a Dask scheduler, as in "tcp://head:8786", or its scheduler file. Its
          workers must see the folder of outfile. By default, intervals run in threads on this
          machine.
        dtype: str
        required: false
      overwrite:
        info: Replace outputs that exist.
        dtype: bool
        required: false
      robust:
        info: 'Briggs''s robustness, from -2 (nearly uniform) to 2 (nearly natural). Default:
          0.5.'
        dtype: float
        required: false
      field:
        info: Name or number of the field. By default, the target that was observed longest.
        dtype: str
        required: false
      spw:
        info: Spectral windows and channels, as in "0,2~3:5~60". By default, all.
        dtype: str
        required: false
      datacolumn:
        info: 'Column to image. "auto" is CORRECTED_DATA if the field has it, and else DATA.
          Default: auto.'
        dtype: str
        required: false
      interval:
        info: 'Time over which the ionosphere is taken to stand still, as in "60s". "auto" chooses
          it from the data, or from a ready solution. Default: auto.'
        dtype: str
        required: false
      niter:
        info: 'Most CLEAN iterations. 0 gives the dirty image. Default: 1000000.'
        dtype: int
        required: false
      nsigma:
        info: 'Clean down to this many times the noise. Default: 3.0.'
        dtype: float
        required: false
      threshold:
        info: Clean no deeper than this, as in "5mJy".
        dtype: str
        required: false
      multiscale:
        info: Use multiscale CLEAN, for extended sources.
        dtype: bool
        required: false
      no-correct:
        info: 'Turn off correct: Take the offsets out. Without it the image is a plain one,
          to compare with.'
        dtype: bool
        required: false
      maxoffset:
        info: 'Largest offset to look for, as in "20arcmin". "auto" follows the frequency and
          the beam. Default: auto.'
        dtype: str
        required: false
      fallback:
        info: 'What to use if no sources match. "auto" is "transfer" if calibrators are given
          and else "theory". "none" makes it an error. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - transfer
        - theory
        - none
      refcolumns:
        info: Columns of a reference file, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      referror:
        info: 'The position error per axis that neighbouring reference sources share, as in
          "2arcsec", or the name of the survey that a file was taken from. "auto" is a survey''s
          own figure, and none for a file. Default: auto.'
        dtype: str
        required: false
      check:
        info: 'A second survey or file, which is never fitted. Offsets from it are given before
          and after, with a warning if they grow. With reference="auto", "auto" takes another
          cached survey. Default: auto.'
        dtype: Union[str, List[str]]
        required: false
      checkcolumns:
        info: Columns of a check file, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      ionosphere:
        info: '"auto" takes a TEC map from the cache, or else IRI, and never downloads. Or "iri";
          "download" to fetch the day''s TEC map; IONEX files; ionosonde tables; a result of
          ionosound; or numbers such as "tec=20,dtec_dlat=-0.8,dtec_dlon=0.3" or "fof2=7". Default:
          auto.'
        dtype: Union[str, List[str]]
        required: false
      relativeto:
        info: 'What calibration has already removed: the refraction toward the "calibrator"
          scans of vis; that at the field "centre", for data calibrated on a sky model; or "none".
          "auto" takes the calibrator if vis shows one, or else the centre. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - calibrator
        - centre
        - none
      f107:
        info: 'Solar flux at 10.7 cm for IRI, in solar flux units. 0 takes the mean for that
          half year. Default: 0.0.'
        dtype: float
        required: false
      calibrators:
        info: Solutions, or tables of offsets, measured on calibrators before and after the
          target.
        dtype: List[URI]
        required: false
        must_exist: false
      outside:
        info: 'Bright sources outside the image, to subtract where they appear: source lists,
          or directions as in "J2000 19h59m28s +40d44m02s". "auto" looks for them, and "none"
          leaves them in. Default: auto.'
        dtype: Union[str, List[str]]
        required: false
      subtractoutside:
        info: Take the sources outside the image out of outvis too.
        dtype: bool
        required: false
      mask:
        info: 'Clean only here: an image that is not zero there, or a DS9 or CRTF region file.'
        dtype: URI
        required: false
      automask:
        info: 'Clean down to this many times the noise, as in 5, and on to nsigma only around
          what was found by then. 0 makes no such mask. Default: 0.0.'
        dtype: float
        required: false
      pb:
        info: 'Primary beam by which to divide a copy of the image, and whose slope is taken
          out of the spectral index: an image, or the FWHM of a Gaussian, as in "2.3deg@350MHz".'
        dtype: str
        required: false
      pblimit:
        info: 'Blank those images where the primary beam is below this share of its peak. Default:
          0.2.'
        dtype: float
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      outfile:
        info: 'Restored image to write: FITS if the name ends in ".fits", and else a CASA image.
          The model, residual, PSF, solution and, over a wide band, spectral index are named
          after it. By default vis, with ".iono.fits".'
        dtype: URI
        required: false
      outvis:
        info: Write a copy of vis in which the modelled sources stand at their true places.
        dtype: URI
        required: false
  ionolocate:
    info: Give a source's position with an error ellipse, and rank its possible counterparts.
    command: iono-casa locate
    policies:
      prefix: --
      repeat: repeat
    inputs:
      imagename:
        info: Cleaned FITS or CASA images, uncorrected, of any times and frequencies.
        dtype: List[URI]
        required: false
        must_exist: false
      sourcelist:
        info: Lists of measured sources, in place of images.
        dtype: List[URI]
        required: false
        must_exist: false
      target:
        info: Rough position, as in "J2000 19h39m39s +21d35m00s", or a source list of rough
          positions. With a solution and no target, every source is one.
        dtype: str
        required: false
      reference:
        info: 'Survey names, catalogue files or images, such as a deep mosaic. "auto" chooses
          a survey for the field, "radio" chooses among the radio surveys only, and "none" goes
          straight to the fallback. "self" aligns a series to its own mean positions, in a relative
          frame. Default: auto.'
        dtype: Union[str, List[str]]
        required: false
      solution:
        info: Solution file to use, in place of a fit.
        dtype: URI
        required: false
      counterparts:
        info: Catalogue file, or an optical or infrared survey such as "unwise", whose sources
          to rank.
        dtype: Union[str, List[str]]
        required: false
      confidence:
        info: 'The share of the errors that an ellipse is to hold. Default: 0.95.'
        dtype: float
        required: false
      overwrite:
        info: Replace outputs that exist.
        dtype: bool
        required: false
      frequency:
        info: Observing frequency, as in "74MHz". For several inputs, one each with commas.
        dtype: str
        required: false
      beam:
        info: Restoring beam, as in "90arcsec" or "90arcsec,60arcsec,30deg". For several inputs,
          one each with semicolons.
        dtype: str
        required: false
      time:
        info: Middle of the observation in UTC, as in "2020-01-08T08:00:00". For several inputs,
          one each with commas.
        dtype: str
        required: false
      site:
        info: Observatory name, or "-107.62deg,34.08deg,2124m".
        dtype: str
        required: false
      referror:
        info: 'The position error per axis that neighbouring reference sources share, as in
          "2arcsec", or the name of the survey that a file was taken from. "auto" is a survey''s
          own figure, and none for a file. Default: auto.'
        dtype: str
        required: false
      radius:
        info: How far the rough position may be from the true one, as in "2arcmin". By default
          one beam.
        dtype: str
        required: false
      inbeam:
        info: True position of a source in the field, to be the only calibrator. If a named
          reference has a source within a beam of it, that one's position and errors are taken.
        dtype: str
        required: false
      share:
        info: 'Prior share of targets that have a counterpart in the catalogue. 0 takes 0.7,
          which ten or more targets revise. Default: 0.0.'
        dtype: float
        required: false
      vis:
        info: Measurement set, for the time, site and frequency that the image lacks.
        dtype: URI
        required: false
      maxoffset:
        info: 'Largest offset to look for, as in "20arcmin". "auto" follows the frequency and
          the beam. Default: auto.'
        dtype: str
        required: false
      threshold:
        info: 'Faintest peak to find in an image, in units of the local noise. Default: 5.0.'
        dtype: float
        required: false
      columns:
        info: Columns of sourcelist or matches, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      refcolumns:
        info: Columns of a reference file, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      countercolumns:
        info: Columns of a file of counterparts, if they are not recognised, as in "ra=X,dec=Y".
        dtype: str
        required: false
      region:
        info: DS9 or CRTF file of areas whose sources to use, or to leave out.
        dtype: URI
        required: false
      facets:
        info: DS9 file of the polygons in which the image was calibrated, from WSClean, DDFacet
          or rapthor. Each gets a shift of its own, on top of the smooth field.
        dtype: URI
        required: false
      fallback:
        info: 'What to use if no sources match. "auto" is "transfer" if calibrators are given
          and else "theory". "none" makes it an error. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - transfer
        - theory
        - none
      calibrators:
        info: Solutions, or tables of offsets, measured on calibrators before and after the
          target.
        dtype: List[URI]
        required: false
        must_exist: false
      ionosphere:
        info: '"auto" takes a TEC map from the cache, or else IRI, and never downloads. Or "iri";
          "download" to fetch the day''s TEC map; IONEX files; ionosonde tables; a result of
          ionosound; or numbers such as "tec=20,dtec_dlat=-0.8,dtec_dlon=0.3" or "fof2=7". Default:
          auto.'
        dtype: Union[str, List[str]]
        required: false
      relativeto:
        info: 'What calibration has already removed: the refraction toward the "calibrator"
          scans of vis; that at the field "centre", for data calibrated on a sky model; or "none".
          "auto" takes the calibrator if vis shows one, or else the centre. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - calibrator
        - centre
        - none
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      outfile:
        info: 'Write a table with a row for each target: ".fits", ".vot", ".ecsv" or ".csv".'
        dtype: URI
        required: false
      report:
        info: 'Write a report with finding charts: ".html", ".pdf" or ".png".'
        dtype: URI
        required: false
      regionout:
        info: Write the ellipses and the candidates as a DS9 file, ".reg".
        dtype: URI
        required: false
  ionomosaic:
    info: Correct snapshots of any pointings, reject the bad ones, and sum the rest into a mosaic.
    command: iono-casa mosaic
    policies:
      prefix: --
      repeat: repeat
    inputs:
      images:
        info: Images, globs, a folder, or a .txt file that lists one image a line.
        dtype: List[URI]
        required: false
        must_exist: false
      reference:
        info: 'Survey names, catalogue files or images, as for ionofit. "self" aligns the snapshots
          through the sources that they share, and "none" sums them as they are. Default: auto.'
        dtype: Union[str, List[str]]
        required: false
      pb:
        info: Primary beams, one for each image in order or one for all. By default those of
          WSClean and tclean are found by their names. Without one, or with "none", the local
          noise is the weight.
        dtype: Union[str, List[str]]
        required: false
      template:
        info: Image or FITS header whose grid the mosaic takes. By default the grid holds all
          inputs.
        dtype: URI
        required: false
      reject:
        info: '"auto" leaves out bad snapshots, and "none" keeps them. Limits may be set as
          in "error=20arcsec,blur=1.2,noise=5,flux=1.7,matches=30". Default: auto.'
        dtype: str
        required: false
      fluxscale:
        info: '"self" brings the snapshots to one flux scale. A survey or a catalogue file also
          ties that scale to its own. "none" leaves the scales alone. Default: none.'
        dtype: Union[str, List[str]]
        required: false
      scheduler:
        info: Address of a Dask scheduler, as in "tcp://head:8786", or its scheduler file. Its
          workers must see the same files and have iono_casa installed.
        dtype: str
        required: false
      overwrite:
        info: Replace outputs that exist.
        dtype: bool
        required: false
      solution:
        info: Ready solutions, one for each image in order or one for all. Nothing is then fitted.
        dtype: List[URI]
        required: false
        must_exist: false
      pbcor:
        info: 'Whether the images are already divided by their primary beams. "auto" tells by
          each one''s name and noise. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - 'yes'
        - 'no'
      pblimit:
        info: 'The share of its peak under which a primary beam''s pixels are left out. Default:
          0.05.'
        dtype: float
        required: false
      deblur:
        info: 'Raise peaks by the measured blur, and put that blur in the PSF map. "auto" does
          so unless reference is "none". Integrated fluxes are right either way. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - 'yes'
        - 'no'
      frequency:
        info: Observing frequency, as in "74MHz", for images that lack it.
        dtype: str
        required: false
      beam:
        info: Restoring beam, as in "90arcsec" or "90arcsec,60arcsec,30deg", for images that
          lack it.
        dtype: str
        required: false
      maxoffset:
        info: 'Largest offset to look for, as in "20arcmin". "auto" follows the frequency and
          the beam. Default: auto.'
        dtype: str
        required: false
      model:
        info: 'The form of the offsets. "auto" takes the simplest that the evidence allows.
          Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - none
        - shift
        - affine
        - field
      threshold:
        info: 'Faintest peak to find in an image, in units of the local noise. Default: 5.0.'
        dtype: float
        required: false
      refcolumns:
        info: Columns of a reference file, if they are not recognised, as in "ra=X,dec=Y,flux=S".
        dtype: str
        required: false
      fluxcolumns:
        info: Columns of the file in fluxscale, if they are not recognised, as in "flux=S".
        dtype: str
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      outfile:
        info: 'The mosaic: FITS, or a CASA image if the name ends in ".image".'
        dtype: URI
        required: false
      report:
        info: Write an HTML report of the coverage, noise and blur, and of each snapshot's verdict.
        dtype: URI
        required: false
  ionopredict:
    info: Predict the offsets of a field that has no reference sources.
    command: iono-casa predict
    policies:
      prefix: --
      repeat: repeat
    inputs:
      imagename:
        info: FITS or CASA image, whose header gives the field, time, site and frequency.
        dtype: URI
        required: false
      vis:
        info: Measurement set. It gives the unflagged times and the calibrator scans.
        dtype: URI
        required: false
      direction:
        info: Field centre, as in "J2000 10h15m03s +18d47m30s". With vis, it picks the nearest
          field.
        dtype: str
        required: false
      time:
        info: Middle of the observation in UTC, as in "2020-01-08T08:00:00".
        dtype: str
        required: false
      site:
        info: Observatory name, or "-107.62deg,34.08deg,2124m".
        dtype: str
        required: false
      frequency:
        info: Observing frequency, as in "74MHz".
        dtype: str
        required: false
      ionosphere:
        info: '"auto" takes a TEC map from the cache, or else IRI, and never downloads. Or "iri";
          "download" to fetch the day''s TEC map; IONEX files; ionosonde tables; a result of
          ionosound; or numbers such as "tec=20,dtec_dlat=-0.8,dtec_dlon=0.3" or "fof2=7". Default:
          auto.'
        dtype: Union[str, List[str]]
        required: false
      relativeto:
        info: 'What calibration has already removed: the refraction toward the "calibrator"
          scans of vis; that at the field "centre", for data calibrated on a sky model; or "none".
          "auto" takes the calibrator if vis shows one, or else the centre. Default: auto.'
        dtype: str
        required: false
        choices:
        - auto
        - calibrator
        - centre
        - none
      duration:
        info: Length of the observation, as in "4h", if vis does not give it.
        dtype: str
        required: false
      radius:
        info: Radius of the field, as in "5deg". By default that of the image, or one that suits
          the site.
        dtype: str
        required: false
      f107:
        info: 'Solar flux at 10.7 cm for IRI, in solar flux units. 0 takes the mean for that
          half year. Default: 0.0.'
        dtype: float
        required: false
      calibrators:
        info: Solutions, or tables of offsets, measured on calibrators before and after the
          target.
        dtype: List[URI]
        required: false
        must_exist: false
      interpolation:
        info: 'Between calibrators: "linear" in time, or their "mean". Default: linear.'
        dtype: str
        required: false
        choices:
        - linear
        - mean
      overwrite:
        info: Replace the solution file if it exists.
        dtype: bool
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      solution:
        info: File to write. By default it is named after the image or measurement set; for
          a direction alone, none is written.
        dtype: URI
        required: false
  ionoreport:
    info: Show a solution, or a whole batch, on one HTML page that needs no other file.
    command: iono-casa report
    policies:
      prefix: --
      repeat: repeat
    inputs:
      solution:
        info: 'A solution file. For the index of a batch: ionobatch''s folder or summary table,
          or several solutions.'
        dtype: List[URI]
        required: false
        must_exist: false
      format:
        info: 'File type of those figures. Default: png.'
        dtype: str
        required: false
        choices:
        - png
        - pdf
      time:
        info: For a solution that changes with time, the moment that the maps show. By default
          the mean over the observation, or else its middle.
        dtype: str
        required: false
      overwrite:
        info: Replace files that exist.
        dtype: bool
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      outfile:
        info: Page to write. By default the solution's name with ".report.html", or a batch's
          index.html. A name that ends in .pdf or .png gets the figures alone, in one file.
        dtype: URI
        required: false
      figures:
        info: Also write each figure as a file of its own, in this folder. It is made if need
          be.
        dtype: URI
        required: false
  ionosim:
    info: Simulate an image, and on request a measurement set, through a known ionosphere.
    command: iono-casa sim
    policies:
      prefix: --
      repeat: repeat
    inputs:
      direction:
        info: 'Field centre. Default: J2000 10h15m00s +20d00m00s.'
        dtype: str
        required: false
      width:
        info: 'Side of the square field. Default: 7deg.'
        dtype: str
        required: false
      frequency:
        info: 'Observing frequency. Default: 74MHz.'
        dtype: str
        required: false
      beam:
        info: 'Width of the round restoring beam. A pixel is a quarter of it. Default: 90arcsec.'
        dtype: str
        required: false
      time:
        info: 'Middle of the observation in UTC. Default: 2020-01-08T10:00:00.'
        dtype: str
        required: false
      site:
        info: 'Observatory name, or "-107.62deg,34.08deg,2124m". Default: VLA.'
        dtype: str
        required: false
      nsources:
        info: 'Number of sources in the image. Default: 300.'
        dtype: int
        required: false
      structure:
        info: 'What varies across the field. Default: waves.'
        dtype: str
        required: false
        choices:
        - waves
        - turbulence
        - ducts
        - none
      rms:
        info: 'Radial rms of the offsets that the structure causes. Default: 35arcsec.'
        dtype: str
        required: false
      shift:
        info: 'Size of the shift of the whole field, in a random direction. Default: 35arcsec.'
        dtype: str
        required: false
      solution:
        info: Observe through this solution, and at its centre, instead of a random ionosphere.
        dtype: URI
        required: false
      duration:
        info: 'Length of the measurement set. Default: 1h.'
        dtype: str
        required: false
      drift:
        info: 'How far eastward the shift moves from the start of the measurement set to its
          end. Default: 0arcsec.'
        dtype: str
        required: false
      seed:
        info: 'The same seed gives the same files. Default: 0.'
        dtype: int
        required: false
      overwrite:
        info: Replace files that exist.
        dtype: bool
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      outdir:
        info: 'Folder for the files. It is made if need be. Default: iono_casa_sim.'
        dtype: URI
        required: false
      vis:
        info: Also write the observation as this measurement set.
        dtype: URI
        required: false
  ionosound:
    info: Measure the ionosphere from the offsets in a wide-field or all-sky solution.
    command: iono-casa sound
    policies:
      prefix: --
      repeat: repeat
    inputs:
      solution:
        info: Solution that ionofit made, from sources over at least 25 degrees of zenith angle.
        dtype: URI
        required: false
      layers:
        info: '1 fits the F layer, 2 adds the E layer, and 3 a topside. Default: 1.'
        dtype: int
        required: false
      sectors:
        info: 'Also give the TEC in this many sectors of azimuth, the first centred on north.
          Default: 0.'
        dtype: int
        required: false
      minelevation:
        info: 'Leave out sources below this, where the troposphere starts to matter. Default:
          10deg.'
        dtype: str
        required: false
      time:
        info: Time of the observation, if the solution lacks it; or the epoch to take from a
          series.
        dtype: str
        required: false
      site:
        info: Observatory name or "longitude,latitude,height", if the solution lacks it.
        dtype: str
        required: false
      frequency:
        info: Observing frequency, if the solution lacks it.
        dtype: str
        required: false
      f107:
        info: 'Solar flux at 10.7 cm for the comparison with IRI. 0 takes the mean for that
          half year. Default: 0.0.'
        dtype: float
        required: false
      overwrite:
        info: Replace outfile if it exists.
        dtype: bool
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      outfile:
        info: JSON file for the result, which ionopredict takes as its ionosphere.
        dtype: URI
        required: false
  ionostats:
    info: Tabulate and plot measured offsets by zenith angle, local time and season.
    command: iono-casa stats
    policies:
      prefix: --
      repeat: repeat
    inputs:
      offsets:
        info: Solutions that ionofit made, or tables of offsets, from one site. Patterns are
          expanded.
        dtype: List[URI]
        required: false
        must_exist: false
      site:
        info: Observatory name or "longitude,latitude,height", for tables.
        dtype: str
        required: false
      frequency:
        info: Frequency to scale the offsets to, and that of a table which gives none. By default
          their median.
        dtype: str
        required: false
      ionosonde:
        info: Tables of foF2 from three or more stations, for the thickness and the regular
          part.
        dtype: List[URI]
        required: false
        must_exist: false
      ionosphere:
        info: 'Without ionosondes, what predicts the regular part; as in ionopredict. "auto"
          leaves that out for samples of over 20 days. Default: auto.'
        dtype: Union[str, List[str]]
        required: false
      f107:
        info: 'Solar flux at 10.7 cm for IRI. 0 takes the mean for each half year. Default:
          0.0.'
        dtype: float
        required: false
      overwrite:
        info: Replace those files if they exist.
        dtype: bool
        required: false
      as-json:
        info: Print the result as JSON.
        dtype: bool
        required: false
        nom_de_guerre: json
    outputs:
      outfile:
        info: CSV file for all the tables.
        dtype: URI
        required: false
      plotfile:
        info: PNG, PDF or SVG file for the plots.
        dtype: URI
        required: false
