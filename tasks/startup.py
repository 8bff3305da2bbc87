"""Give every CASA shell the iono_casa tasks. Copy this to ~/.casa/startup.py, or append it."""

try:
    from iono_casa.casa import *  # noqa: F403
except ImportError as _error:
    import sys as _sys

    print(f"The iono_casa tasks were not loaded: {_error}.")
    print(f"Install them for {_sys.executable}, as docs/install.md in the checkout says.")
else:
    print("iono_casa tasks are loaded. taskhelp() lists them under 'ionosphere'.")
