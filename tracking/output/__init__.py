"""What every job writes with: folders, NetCDF, the report's page and the terminal."""
