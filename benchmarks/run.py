"""Every speed and scale figure of docs/performance.md, as its table. Run it on a quiet machine."""

import scale
import speed

if __name__ == "__main__":
    print("| Measure | Figures | Ratio | Target | |\n|---|---|---|---|---|")
    speed.main()
    scale.main()
