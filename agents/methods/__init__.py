"""Set methods: each turns forecasts into tubes and learns from what happened."""
