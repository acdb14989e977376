"""The order in which loads return after a blackout, by its cost (Nara and Yamashiro 1980)."""

from ...models.startup import import_libraries

import_libraries()
