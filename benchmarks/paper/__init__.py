"""The four experiments of Mena, Nejatbakhsh, Varol and Niles-Weed (2020), "Sinkhorn EM"."""
