"""How many are busy, and how many were served, when load varies and nobody waits.

Khajkhnidi, "On the Number of Served Customers in BMAP(t)|G|∞ Model".
"""

PURPOSE = "how many are busy when load varies and nobody waits: peak concurrency"
