"""What each program means by the rows of its log, as its own documentation describes them.

A program is one or more `Format` entries. The layouts that they share are in `formats`.
"""

from qplan.io.logs.reading.programs import jmeter, load_tests, mysql, postgres, proxies, web_servers

FORMATS = tuple(
    each
    for program in (web_servers, proxies, postgres, mysql, jmeter, load_tests)
    for each in program.FORMATS
)
