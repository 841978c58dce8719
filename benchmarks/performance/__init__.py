"""flexsum beside general solvers, and against its own targets for speed and memory."""
