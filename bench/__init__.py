"""One SIPp load put through Kamailio, Sippy and imscore, over loopback UDP. Linux only."""
