"""How large an input may be. Anything larger is refused before it can exhaust the machine."""

MAX_HELPERS = 100_000
MAX_FILES = 1_000_000
MAX_USERS = 2_000_000
MAX_HELPERS_TIMES_FILES = 100_000_000  # an allocation is one dense array
MAX_DEADLINE_SLOTS = 1_000
MAX_BYTES = 2**62  # of any size, and of all demand together: sums stay within int64
MAX_DOCUMENT_BYTES = 256 * 2**20  # of a scenario or plan file
