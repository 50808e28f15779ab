"""Guards a product against unnoticed change: its `expect` lines, its snapshot, and how many slips those would catch."""
