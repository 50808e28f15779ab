collect_ignore = ["broken"]
