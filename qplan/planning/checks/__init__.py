"""For CI: are the targets met, and has anything drifted from the baseline?"""
