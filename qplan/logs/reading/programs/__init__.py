"""What each program means by the rows of its log, as its own documentation describes them.

A program is one or more `Format` entries. The layouts that they share are in `formats`.
"""

from qplan.logs.reading.programs import databases, load_tests, proxies, web_servers

FORMATS = (*web_servers.FORMATS, *proxies.FORMATS, *databases.FORMATS, *load_tests.FORMATS)
