"""The search: what is proven, and what to fit next. It knows no files, clocks or ODEs."""
