"""`python -m cellcache` is the `cellcache` command."""

from cellcache.cli.app import main

main()
