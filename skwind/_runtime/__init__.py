"""How the code runs: compiling, threads, optional packages, content hashes and old pickles."""
