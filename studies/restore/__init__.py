"""Service restoration and minimum-loss switching of distribution networks (Vanny and Aoki 2014)."""

from ...models.startup import import_libraries

import_libraries()
