"""How large an input may be. Anything larger is refused before it can exhaust the machine."""

MAX_HELPERS = 100_000
MAX_FILES = 3_000_000
MAX_USERS = 2_000_000
MAX_HELPERS_TIMES_BUNDLES = 100_000_000  # an allocation is one dense array
MAX_LISTED_FILES = 1_000_000  # past this, or the next, a plan has format 2
MAX_LISTED_HELPERS_TIMES_FILES = 100_000_000
MAX_DEADLINE_SLOTS = 1_000
MAX_BYTES = 2**62  # of any size, and of all demand together: sums stay within int64
MAX_DOCUMENT_BYTES = 2**30  # of a scenario or plan file
MAX_PARSED_TABLE_BYTES = 256 * 2**20  # of a table in JSON or XML, which is read whole
MAX_ROWS = 100_000_000  # of a table, and of all the files of a trace together
MAX_EXPORTED_ROWS = 50_000_000  # of a compact plan's allocation, listed file by file
MAX_COLUMNS = 1_000
MAX_LINE_BYTES = 2**20
MAX_EXPANSION = 200  # of a compressed file; real ones expand 5 to 50 times
FREE_EXPANSION_BYTES = 4 * 2**20  # up to here, any ratio will do
MAX_KEY_PARTS = 32  # of a dotted key in TOML
MAX_WORKBOOK_BYTES = 2**30  # once expanded
MAX_WORKBOOK_CELLS = 30_000_000  # in the rectangle that a sheet's cells span
MAX_ENTRIES = 50_000_000  # of all users' helpers, or of made-up requests
MAX_WALK_STEPS = 100_000_000  # of a trace's distinct walks together
