# The default options. Exact bounds, origin checks and checked copies go with this name.
