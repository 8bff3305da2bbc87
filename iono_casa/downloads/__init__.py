"""Everything that reaches the network goes through `client.download`.

A service, such as `tec_maps` here or `surveys.vizier`, supplies an address, its time limits and a
function that checks and reads the reply.
"""
