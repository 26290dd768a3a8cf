"""Other road users as the MPC expects and fears them."""
