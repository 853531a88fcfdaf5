import os

# Set before anything imports Matplotlib, and inherited by the scripts that tests start.
os.environ["MPLBACKEND"] = "Agg"
