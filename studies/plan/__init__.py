"""Transmission planning: which circuits to build and to retire, and when (Ito 2019)."""

from ...models.startup import import_libraries

import_libraries()
