"""Make a solution from the files of an observation, by the best method that they allow.

The methods form a ladder: an in-field fit, else a transfer from calibrators, else theory.
`arguments` parses a request, `measure` finds its sources, `infield` matches and fits them,
`fallback` serves if none match, and `check` tests the outcome. `select` runs those steps, and `run`
adds the opening and writing of files.

A number for which no source is given was set by hand. Its comment says what it trades.
"""
