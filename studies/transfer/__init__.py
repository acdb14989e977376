"""Simultaneous transfer capability under outages, with TCSC siting (Shimura et al. 2006)."""

from ...models.startup import import_libraries

import_libraries()
