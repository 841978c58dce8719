"""What every layer may use: `errors`, `arrays`, `deadline` and `words`.

Import those modules by name. Nothing is imported here, so that `flexsum --help` loads no NumPy.
"""
