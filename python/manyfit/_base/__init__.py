"""What every layer uses: types, checks of options, statuses, memory and progress."""
