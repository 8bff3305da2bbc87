"""Make the tasks behave like CASA's own. Users import them from `iono_casa.casa`."""
