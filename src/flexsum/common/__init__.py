"""What every layer may use: `errors`, `arrays`, `tables`, `deadline` and `words`.

Import those modules by name. Nothing is imported here, so that `flexsum --help` loads no NumPy.
"""
