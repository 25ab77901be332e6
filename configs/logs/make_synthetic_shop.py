"""Makes the synthetic log of the tutorial: python make_synthetic_shop.py > synthetic-shop.csv

Visitors come to a shop for three hours, twice as often in the last two. Each sends about ten requests:
mostly in quick succession, and now and then after a pause to read.
"""

import random
from datetime import datetime, timedelta

HOUR = 3600

rng = random.Random(1)
rows, now, visitor = [], 0.0, 0
while (now := now + rng.expovariate(1 / 30 if now < HOUR else 1 / 15)) < 3 * HOUR:
    visitor, time = visitor + 1, now
    while time < 3 * HOUR:
        rows.append((time, visitor, round(rng.lognormvariate(9.3, 0.8))))
        if rng.random() < 0.1:
            break
        time += rng.expovariate(1 / 1.5 if rng.random() < 0.7 else 1 / 40)

print("# SYNTHETIC: no real traffic. Made by make_synthetic_shop.py in this folder.")
print("timestamp,client,bytes")
for time, visitor, size in sorted(rows):
    stamp = datetime(2025, 3, 14, 8) + timedelta(seconds=time)
    print(f"{stamp.isoformat(' ', 'milliseconds')},v{visitor},{size}")
