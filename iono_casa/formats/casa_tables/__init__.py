"""Open the casacore tables of which measurement sets and CASA images are made."""
