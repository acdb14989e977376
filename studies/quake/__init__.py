"""Seismic supply reliability (Shumuta, Momonoi and Ishida 1996), radial or meshed."""

from ...models.startup import import_libraries

import_libraries()
