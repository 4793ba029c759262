"""Every figure of docs/performance.md, as its tables. Run it on a quiet machine."""

import against_c
import against_libraries
import against_release
import calls
import rates
import scale
import systems

if __name__ == "__main__":
    for module in (against_c, calls, against_release, against_libraries, systems, rates, scale):
        module.main()
