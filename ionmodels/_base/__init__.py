"""What every layer uses: checks of arguments, files, warnings, processes and drawing."""
