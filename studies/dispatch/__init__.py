"""DC optimal power flow and nodal prices."""

from ...models.startup import import_libraries

import_libraries()
