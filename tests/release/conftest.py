collect_ignore_glob = ["*/*.product"]
