"""The origin server. It stands for the macro station, and encodes what the helpers store.

`service` starts it. `pages` answers requests, with files from a folder (`delivery.content`) or
from a web server (`web_content`). `agent` follows the fleet over MQTT and chooses a user's helper,
among those that `probes` finds answering. `directory` keeps what the scenario says of helpers and
users, and `purges` is the journal from which helpers catch up.
"""

from cellcache.delivery.origin.service import origin

__all__ = ["origin"]
