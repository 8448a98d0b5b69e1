"""Speed, as ratios taken side by side in one run. Every answer is checked before it is timed."""
