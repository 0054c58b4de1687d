"""expfa beside other libraries on the six workloads. peers/ has an adapter for each."""
