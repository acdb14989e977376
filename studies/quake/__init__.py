"""Seismic supply reliability of a radial system (Shumuta, Momonoi and Ishida 1996)."""

from ...models.startup import import_libraries

import_libraries()
