"""Match radio sources to a dense optical or infrared catalogue, where no one pair is certain."""
