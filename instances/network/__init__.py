"""A power network as its file states it, and the study-file keys that give one."""
