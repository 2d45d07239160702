# Every protection on. config.h has the defaults; a line `CONFIG_NAME := value` changes one.
